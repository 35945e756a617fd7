"""Control problems: CasADi with fatrop and with IPOPT, on the same grid, from the same guess."""

from __future__ import annotations

import math
import multiprocessing
import re
import time
import tomllib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from measure import ROOT, Json, Row, Timing, best_of, ours

NAMES = ("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh", "exp", "log", "sqrt")
FUNCTIONS = {name: getattr(ca, name) for name in NAMES}
FUNCTIONS |= {"abs": ca.fabs, "min": ca.fmin, "max": ca.fmax, "pi": math.pi}
# Both must hold for an answer to count: its objective against the best found, and its worst relative violation.
OBJECTIVE_ERROR, VIOLATION = 1e-5, 1e-6


def evaluate(text: Any, names: Json) -> Any:
    code = re.sub(r"\b([A-Za-z_]\w*)", r"_\1", str(text)).replace("^", "**")
    return eval(code.strip(), {f"_{name}": value for name, value in (FUNCTIONS | names).items()})


class Model:
    """A spec as CasADi functions. The state is extended by the final time, if that is free."""

    def __init__(self, spec: Json, steps: int) -> None:
        self.spec, self.steps, self.sign = spec, steps, -1 if "maximize" in spec else 1
        self.constants: Json = {}
        for name, text in spec.get("parameters", {}).items():
            self.constants[name] = evaluate(text, self.constants)
        self.free = isinstance(spec["horizon"], dict)
        self.horizon = self.number(spec["horizon"]["guess"] if self.free else spec["horizon"])
        self.states, self.controls = list(spec["states"].values()), list(spec["controls"].values())
        self.start = [self.number(state["initial"]) for state in self.states]

        x, u = ca.SX.sym("x", len(self.states) + self.free), ca.SX.sym("u", len(self.controls))
        share, goal = ca.SX.sym("share"), spec.get("maximize") or spec["minimize"]
        final = x[-1] if self.free else self.horizon
        names = self.constants | {"T": final, "t": share * final}
        names |= dict(zip(spec["states"], ca.vertsplit(x), strict=False))
        names |= dict(zip(spec["controls"], ca.vertsplit(u), strict=True))
        for name, text in spec.get("definitions", {}).items():
            names[name] = evaluate(text, names)
        rates = [evaluate(state["rate"], names) for state in self.states] + [0] * self.free
        slope = ca.Function("f", [x, u, share], [final * ca.vertcat(*rates, evaluate(goal.get("running", 0), names))])
        change = slope(x, u, share)
        if spec["grid"].get("scheme") != "euler":
            second = slope(x + change[:-1] / steps / 2, u, share + 0.5 / steps)
            third = slope(x + second[:-1] / steps / 2, u, share + 0.5 / steps)
            change = (change + 2 * second + 2 * third + slope(x + third[:-1] / steps, u, share + 1 / steps)) / 6
        self.step = ca.Function("step", [x, u, share], [x + change[:-1] / steps, change[-1] / steps], {"cse": True})
        self.terminal = ca.Function("terminal", [x, share], [evaluate(goal.get("terminal", 0), names)])

        # Each constraint is (function that must be at most zero, where it holds, whether it is an equality).
        self.rows = []
        for place, texts in spec.get("constraints", {}).items():
            for text in texts:
                left, relation, right = re.split("(<=|>=|==)", text)
                excess = (evaluate(left, names) - evaluate(right, names)) * (-1 if relation == ">=" else 1)
                nodes = range(steps) if ca.depends_on(excess, u) else range(1, steps + 1)
                function = ca.Function("row", [x, u, share], [excess])
                self.rows.append((function, nodes if place == "path" else range(steps, steps + 1), relation == "=="))

    def number(self, text: Any) -> float:
        return float(evaluate(text, self.constants))

    def bounds(self, variables: list[Json], key: str) -> list[float]:
        return [self.number(v[key]) if key in v else {"min": -math.inf, "max": math.inf}[key] for v in variables]

    def simulate(self, controls: Any, final_time: float) -> tuple[Any, float]:
        shares, start = np.arange(self.steps) / self.steps, self.start + [final_time] * self.free
        states, costs = self.step.mapaccum(self.steps)(start, controls, shares)
        path = np.column_stack([start, states.full()])
        return path, float(ca.sum2(costs) + self.terminal(path[:, -1], 1))

    def judge(self, controls: Any, final_time: float) -> tuple[float, float]:
        """The objective to minimise and the worst violation, from the controls alone."""
        path, objective = self.simulate(controls, final_time)
        misses = [0.0]
        limits = zip(self.bounds(self.states, "min"), self.bounds(self.states, "max"), strict=True)
        for row, state, (low, high) in zip(path, self.states, limits, strict=False):
            target = self.number(state["final"]) if "final" in state else row[-1]
            misses.append(
                max(low - row[1:].min(), row[1:].max() - high, abs(row[-1] - target)) / max(1, abs(row).max())
            )
        for function, nodes, equality in self.rows:
            values = [float(function(path[:, k], controls[:, min(k, self.steps - 1)], k / self.steps)) for k in nodes]
            misses.append(np.max(np.abs(values) if equality else values))
        return self.sign * objective, float(np.max(misses))

    def guess(self, straight: bool) -> tuple[Any, Any]:
        """The spec's controls, with the states that they lead to, or a straight line to the targets."""
        limits = zip(self.controls, self.bounds(self.controls, "min"), self.bounds(self.controls, "max"), strict=True)
        first = [self.number(u.get("guess", 0 if low < 0 < high else (low + high) / 2)) for u, low, high in limits]
        controls = np.tile(np.array(first)[:, None], self.steps)
        path, _ = self.simulate(controls, self.horizon)
        if straight:
            ends = [self.number(state.get("final", state["initial"])) for state in self.states]
            path[: len(ends)] = np.linspace(self.start, ends, self.steps + 1).T
        return path, controls

    def solve(self, solver: str, straight: bool) -> tuple[float, float, Any, float]:
        """Seconds to solve and to build, the controls and the final time. Large states are scaled, as a user would."""
        began, (path, controls) = time.perf_counter(), self.guess(straight)
        ends = [abs(self.number(state.get("final", 0))) for state in self.states] + [0] * self.free
        scale = np.maximum(1, np.maximum(np.nan_to_num(abs(path), posinf=0).max(axis=1), ends))
        lists: list[list[Any]] = [[] for _ in range(6)]
        (unknowns, start, lower, upper, rows, equalities), cost = lists, ca.SX(0)
        xs = [ca.SX.sym("x", len(scale)) for _ in range(self.steps + 1)]
        horizon = [self.spec["horizon"]] * self.free
        for k, x in enumerate(xs):
            low, high = (np.array(self.bounds(self.states + horizon, key)) for key in ("min", "max"))
            if k > 0:
                low[len(self.states) :], high[len(self.states) :] = -math.inf, math.inf
            fixed = {i: s["initial" if k == 0 else "final"] for i, s in enumerate(self.states)
                     if k == 0 or (k == self.steps and "final" in s)}  # fmt: skip
            low[list(fixed)], high[list(fixed)] = -math.inf, math.inf
            unknowns += [x]
            start, lower, upper = start + [path[:, k] / scale], lower + [low / scale], upper + [high / scale]
            u = ca.SX.sym("u", len(self.controls))
            if k < self.steps:
                following, running = self.step(x * scale, u, k / self.steps)
                unknowns, start, cost = unknowns + [u], start + [controls[:, k]], cost + running
                lower += [np.array(self.bounds(self.controls, "min"))]
                upper += [np.array(self.bounds(self.controls, "max"))]
                rows += ca.vertsplit(xs[k + 1] - following / scale)
                equalities += [True] * len(scale)
            here = [(x[i] - self.number(value) / scale[i], True) for i, value in fixed.items()]
            here += [(row(x * scale, u, k / self.steps), equality) for row, nodes, equality in self.rows if k in nodes]
            rows, equalities = rows + [row for row, _ in here], equalities + [equality for _, equality in here]

        # An objective of order N is what makes the solvers' absolute tolerance mean the same on every grid.
        objective = self.sign * (cost + self.terminal(xs[-1] * scale, 1)) * self.steps
        options: Json = {"print_time": False, "show_eval_warnings": False}
        options[solver] = {"print_level": 0, "tol": 1e-7, "max_iter": 300}
        if solver == "fatrop":
            options |= {"structure_detection": "auto", "equality": equalities}
        else:
            options[solver] |= {"sb": "yes", "acceptable_iter": 0, "mu_strategy": "adaptive"}
        nlp = ca.nlpsol("nlp", solver, {"x": ca.vertcat(*unknowns), "f": objective, "g": ca.vertcat(*rows)}, options)
        given: Json = {"x0": ca.DM(np.concatenate(start)), "lbx": ca.DM(np.concatenate(lower)), "ubg": 0}
        given |= {"ubx": ca.DM(np.concatenate(upper)), "lbg": ca.DM(np.where(equalities, 0, -math.inf))}
        built = time.perf_counter() - began
        seconds, answer = best_of(lambda: nlp(**given))
        found = answer["x"].full().ravel()
        stages = found[: -len(scale)].reshape(self.steps, -1).T
        return seconds, built, stages[len(scale) :], found[-1] * scale[-1] if self.free else self.horizon


def by_casadi(path: Path, steps: int, solver: str, straight: bool) -> tuple[str, Timing, float, float]:
    model = Model(tomllib.loads(path.read_text()), steps)
    seconds, built, controls, final_time = model.solve(solver, straight)
    return solver, Timing(seconds, seconds + built), *model.judge(controls, final_time)


def compare(path: Path, steps: int) -> Row:
    model = Model(tomllib.loads(path.read_text()), steps)
    result, timing = ours("solve", path, "--set", f"grid.steps={steps}")
    answers = [("extragrad", timing, *model.judge(np.array(list(result["controls"].values())), result["final_time"]))]
    has_targets = any("final" in state for state in model.states)
    for solver in ("fatrop", "ipopt"):
        for straight in [False, True][: 1 + has_targets]:
            with multiprocessing.get_context("fork").Pool(1) as pool, suppress(multiprocessing.TimeoutError):
                # fatrop never returns once it has met a NaN.
                attempt = pool.apply_async(by_casadi, (path, steps, solver, straight))
                answers.append(attempt.get(timeout=5 + steps / 80))
    feasible = [answer for answer in answers if answer[3] <= VIOLATION]
    best = min(answer[2] for answer in feasible)

    def is_sound(objective: float) -> bool:
        # An answer 1% to 2% worse than the best is another local optimum, and not an inaccurate one.
        excess = (objective - best) / abs(best)
        return excess <= OBJECTIVE_ERROR or 0.01 <= excess < 0.02

    sound = [(name, timing) for name, timing, objective, _ in feasible if is_sound(objective)]
    return Row.of(f"{path.stem}, {steps}", sound)


def rows() -> Iterator[Row]:
    for steps in (200, 2000):
        for path in sorted(ROOT.glob("tests/cases/c*/*.toml")):
            # Its dynamics are too stiff for a step of RK4 that long.
            if (path.stem, steps) != ("hypersensitive", 200):
                yield compare(path, steps)
