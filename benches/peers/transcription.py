"""A model on equal steps, as a nonlinear program that fatrop or IPOPT solves."""

from __future__ import annotations

import multiprocessing
import time
from dataclasses import dataclass
from typing import Any, Protocol

import casadi as ca
import numpy as np

from measure import Array, Json, Timing, best_of
from model import Model
from program import Program, Term, Unknowns, Use


@dataclass(frozen=True)
class Guess:
    # A column for each node.
    states: Array
    # A column for each step: the unknowns that the scheme has inside it.
    inner: Array
    state_scales: Array
    inner_scales: Array
    step_row_scales: Array


class Scheme(Protocol):
    model: Model

    def term(self) -> Term:
        """One step. Its unknowns are the state, the control, the inner unknowns and the next state."""

    def guess(self, straight: bool) -> Guess: ...


@dataclass(frozen=True)
class Solution:
    timing: Timing
    has_converged: bool
    # The objective to minimise.
    cost: float
    controls: Array
    # The last entry of the last state, which is the final time where that is free.
    final_time: float


class Transcription:
    """The unknowns run step by step: a state, a control, the inner unknowns, and at last the final state."""

    def __init__(self, scheme: Scheme) -> None:
        # Processor time leaves out the compiler, which is another process.
        began, model = time.process_time(), scheme.model
        self.scheme, self.model, self.step = scheme, model, scheme.term()
        x, u, share = ca.SX.sym("x", len(model.states)), ca.SX.sym("u", len(model.controls)), ca.SX.sym("share")
        self.terminal = Term(x, share, model.terminal(x, share), ca.SX(0, 1))
        # fatrop takes a fixed value as a row, and not as two equal bounds.
        self.fixed = {key: [i for i, s in enumerate(model.states) if key in s.keys] for key in ("initial", "final")}
        self.ends = {
            key: Term(x, share, 0, ca.vertcat(*(x[i] - model.states[i].number(key) for i in fixed)))
            for key, fixed in self.fixed.items()
            if fixed
        }
        self.constraints = []
        for constraint in model.constraints:
            excess = constraint.excess(x, u, share)
            self.constraints.append(Term(ca.vertcat(x, u) if ca.depends_on(excess, u) else x, share, 0, excess))
        self.seconds = time.process_time() - began

    def unknowns(self, guess: Guess) -> Unknowns:
        model = self.model

        def laid_out(states: Array, controls: Any, inner: Any) -> Array:
            steps = np.empty((len(states) + len(model.controls) + len(guess.inner), model.steps))
            steps[: len(states)] = states[:, :-1]
            steps[len(states) : len(states) + len(model.controls)] = controls
            steps[len(states) + len(model.controls) :] = inner
            return np.concatenate([steps.ravel("F"), states[:, -1]])

        def bounds(key: str, none: float) -> Array:
            states = np.tile([[state.number(key, none)] for state in model.states], model.steps + 1)
            states[self.fixed["initial"], 0] = none
            states[self.fixed["final"], -1] = none
            if model.has_free_horizon:
                states[-1, 1:] = none
            return laid_out(states, [[control.number(key, none)] for control in model.controls], none)

        scales = laid_out(np.tile(guess.state_scales[:, None], model.steps + 1), 1, guess.inner_scales[:, None])
        start = laid_out(guess.states, model.guessed_controls, guess.inner)
        return Unknowns(start, bounds("min", -np.inf), bounds("max", np.inf), scales)

    def uses(self, guess: Guess) -> list[Use]:
        model, last = self.model, range(self.model.steps, self.model.steps + 1)
        stride = len(model.states) + len(model.controls) + len(guess.inner)

        def use(term: Term, nodes: range, row_scales: Array, is_equality: bool = True) -> Use:
            columns = np.arange(term.cost.numel_in(0))[:, None] + stride * np.array(nodes)
            return Use(term, nodes, columns, row_scales, is_equality)

        uses = [use(self.step, range(model.steps), guess.step_row_scales), use(self.terminal, last, np.empty(0))]
        for key, term in self.ends.items():
            uses.append(use(term, range(1) if key == "initial" else last, guess.state_scales[self.fixed[key]]))
        for constraint, term in zip(model.constraints, self.constraints, strict=True):
            uses.append(use(term, constraint.nodes, np.ones(1), constraint.is_equality))
        return uses

    def solve(self, solver: str, settings: Json, straight: bool) -> Solution:
        began, model = time.process_time(), self.model
        guess = self.scheme.guess(straight)
        # An objective of order N is what makes the solvers' absolute tolerance mean the same on every grid.
        program = Program(self.unknowns(guess), self.uses(guess), model.steps, weight=model.steps)
        nlp, arguments = program.solver(solver, settings), program.arguments()
        building = self.seconds + time.process_time() - began
        seconds, answer = best_of(lambda: nlp(**arguments))
        found, size = answer["x"].full().ravel() * program.unknowns.scales, len(model.states)
        controls = found[:-size].reshape(model.steps, -1).T[size : size + len(model.controls)]
        cost = float(answer["f"]) / program.weight
        return Solution(Timing(seconds, seconds + building), nlp.stats()["success"], cost, controls, found[-1])

    def attempt(self, solver: str, settings: Json, straight: bool, patience: float) -> Solution | None:
        """Solves in a process that can be ended, because fatrop never returns once it has met a NaN."""
        context = multiprocessing.get_context("fork")
        receiver, sender = context.Pipe(duplex=False)
        process = context.Process(target=lambda: sender.send(self.solve(solver, settings, straight)))
        process.start()
        sender.close()
        try:
            solution: Solution | None = receiver.recv() if receiver.poll(patience) else None
            return solution
        finally:
            process.kill()
            process.join()
