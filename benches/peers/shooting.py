"""Explicit steps, Euler's or RK4's, with the running cost integrated by the same scheme."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from measure import Array
from model import Model
from program import Term
from transcription import Guess


@dataclass(frozen=True)
class LinearStep:
    """With v = (x, u), the next state is `transition` v and the cost is ½ vᵀ `curvature` v."""

    transition: Array
    curvature: Array


def explicit_step(model: Model) -> Any:
    """From the state, the control and the share of the horizon, to the next state and the cost."""
    x, u, share = ca.SX.sym("x", len(model.states)), ca.SX.sym("u", len(model.controls)), ca.SX.sym("share")
    length = 1 / model.steps

    def slope(state: Any, part: float) -> Any:
        return ca.vertcat(*model.slope(state, u, [], share + part * length)[:2])

    change = slope(x, 0)
    if model.scheme != "euler":
        second = slope(x + length / 2 * change[:-1], 0.5)
        third = slope(x + length / 2 * second[:-1], 0.5)
        change = (change + 2 * (second + third) + slope(x + length * third[:-1], 1)) / 6
    return ca.Function("step", [x, u, share], [x + length * change[:-1], length * change[-1]], {"cse": True})


def linear_step(model: Model) -> LinearStep | None:
    """RK4 multiplied out, if the rates are linear and the costs are quadratic forms, and nothing depends on time."""
    size = len(model.states)
    v, share = ca.SX.sym("v", size + len(model.controls)), ca.SX.sym("share")
    if model.scheme != "rk4":
        return None
    rates, running, _ = model.slope(v[:size], v[size:], [], share)
    terminal = model.terminal(v[:size], 1)
    slopes = ca.vertcat(rates, ca.gradient(running, v), ca.gradient(terminal, v))
    everything = ca.vertcat(slopes, running, terminal)
    if not ca.is_linear(slopes, v) or ca.depends_on(everything, share):
        return None
    if ca.Function("at_zero", [v], [everything])(0).full().any():
        return None
    rate_matrix, weights = ca.Function("matrices", [v], [ca.jacobian(rates, v), ca.hessian(running, v)[0]])(0)
    change = np.vstack([rate_matrix.full(), np.zeros((len(model.controls), v.numel()))]) / model.steps
    stages = [np.eye(v.numel())]
    for part in (0.5, 0.5, 1):
        stages.append(stages[0] + part * change @ stages[-1])
    weighted = list(zip(np.array([1, 2, 2, 1]) / 6, stages, strict=True))
    transition = stages[0] + change @ sum(weight * stage for weight, stage in weighted)
    curvature = sum(weight * stage.T @ weights.full() @ stage for weight, stage in weighted) / model.steps
    return LinearStep(transition[:size], np.asarray(curvature))


class Shooting:
    def __init__(self, model: Model) -> None:
        self.model, self.step, self.linear = model, explicit_step(model), linear_step(model)

    def term(self) -> Term:
        """The gap that one step leaves, and its cost. The unknowns are the state, the control and the next state."""
        x, u, share = self.step.sx_in()
        following = ca.SX.sym("following", x.numel())
        if self.linear:
            v, curvature = ca.vertcat(x, u), self.linear.curvature
            half = ca.sparsify(ca.DM(np.triu(curvature) - np.diag(np.diag(curvature)) / 2))
            reached, cost = ca.sparsify(ca.DM(self.linear.transition)) @ v, ca.dot(v, half @ v)
        else:
            reached, cost = self.step(x, u, share)
        return Term(ca.vertcat(x, u, following), share, cost, following - reached)

    def guess(self, straight: bool) -> Guess:
        """The spec's controls, with the states that they lead to, or a straight line to the targets."""
        model = self.model
        if straight:
            path = model.straight_line(np.linspace(0, 1, model.steps + 1))
        else:
            path, _ = self.simulate(model.start, model.guessed_controls)
        return Guess(path, np.empty((0, model.steps)), model.scales(path), np.empty(0), model.scales(path))

    def simulate(self, start: Array, controls: Array) -> tuple[Array, float]:
        steps = self.model.steps
        states, costs = self.step.mapaccum(steps)(start, controls, np.arange(steps) / steps)
        path = np.column_stack([start, states.full()])
        return path, float(ca.sum2(costs) + self.model.terminal(path[:, -1], 1))

    def judge(self, controls: Array, final_time: float) -> tuple[float, float]:
        """The objective to minimise and the worst violation, from the controls alone."""
        model, start = self.model, self.model.start
        if model.has_free_horizon:
            start[-1] = final_time
        path, objective = self.simulate(start, controls)
        misses = [0.0]
        for row, state in zip([*path, *controls], model.states + model.controls, strict=True):
            bounded = row[-model.steps :]
            off_target = abs(row[-1] - state.number("final", row[-1]))
            miss = max(state.low - bounded.min(), bounded.max() - state.high, off_target)
            misses.append(miss / max(1, abs(row).max()))
        for constraint in model.constraints:
            nodes = np.array(constraint.nodes)
            held = controls[:, np.minimum(nodes, model.steps - 1)]
            excess = constraint.excess(path[:, nodes], held, nodes[None] / model.steps).full()
            misses.append(np.max(abs(excess) if constraint.is_equality else excess))
        return objective, float(np.max(misses))
