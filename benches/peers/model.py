"""A control spec, read into CasADi functions. It knows only the keys that the benchmarks use."""

from __future__ import annotations

import json
import math
import re
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from expression import evaluate
from measure import Array, Json


@dataclass(frozen=True)
class Scalar:
    """A state, control or algebraic unknown, or one entry of a vector of them."""

    symbol: Any
    keys: Json
    # The parameters, and for an entry of a vector its index.
    constants: Json

    def number(self, key: str, default: float = math.nan) -> float:
        return float(evaluate(self.keys[key], self.constants)) if key in self.keys else default

    @property
    def low(self) -> float:
        return self.number("min", -math.inf)

    @property
    def high(self) -> float:
        return self.number("max", math.inf)

    @property
    def guess(self) -> float:
        return self.number("guess", 0 if self.low < 0 < self.high else (self.low + self.high) / 2)


@dataclass(frozen=True)
class Constraint:
    # Of the state, the control and the share of the horizon. It must be at most zero.
    excess: Any
    nodes: range
    is_equality: bool


def read_spec(path: Path) -> Json:
    spec: Json = (json.loads if path.suffix == ".json" else tomllib.loads)(path.read_text())
    return spec


def read_parameters(spec: Json, folder: Path) -> Json:
    constants: Json = {}
    for name, given in spec.get("parameters", {}).items():
        if isinstance(given, dict):
            matrix = np.loadtxt(folder / given["file"], delimiter=",", ndmin=2)
            constants[name] = {(i + 1, j + 1): float(entry) for (i, j), entry in np.ndenumerate(matrix)}
        elif isinstance(given, list):
            constants[name] = dict(enumerate(given, 1))
        else:
            constants[name] = evaluate(given, constants)
    return constants


def declare(section: Json, constants: Json, names: Json) -> list[Scalar]:
    """Makes a symbol for each scalar of a section, and adds it to the names."""
    scalars = []
    for name, keys in section.items():
        if "size" in keys:
            names[name] = {i: ca.SX.sym(name) for i in range(1, int(evaluate(keys["size"], constants)) + 1)}
            scalars += [Scalar(symbol, keys, constants | {"i": i}) for i, symbol in names[name].items()]
        else:
            names[name] = ca.SX.sym(name)
            scalars.append(Scalar(names[name], keys, constants))
    return scalars


def column(scalars: list[Scalar]) -> Any:
    return ca.vertcat(ca.SX(0, 1), *(scalar.symbol for scalar in scalars))


class Model:
    """Time is the share of the horizon, from 0 to 1. A free final time is a last, constant state with no `initial`."""

    def __init__(self, path: Path, steps: int | None = None) -> None:
        spec = read_spec(path)
        self.steps: int = steps or spec["grid"]["steps"]
        self.scheme: str = spec["grid"].get("scheme", "rk4")
        self.sign = -1 if "maximize" in spec else 1
        constants = read_parameters(spec, path.parent)
        names = dict(constants)
        self.states = declare(spec["states"], constants, names)
        self.controls = declare(spec["controls"], constants, names)
        self.algebraic = declare(spec.get("algebraic", {}), constants, names)
        self.has_free_horizon = isinstance(spec["horizon"], dict)
        if self.has_free_horizon:
            self.states += declare({"T": spec["horizon"] | {"rate": 0}}, constants, names)
            horizon = names["T"]
        else:
            horizon = evaluate(spec["horizon"], constants)
        share = ca.SX.sym("share")
        names = {"T": horizon, "t": share * horizon} | names
        for name, text in spec.get("definitions", {}).items():
            names[name] = evaluate(text, names)

        x, u, z = column(self.states), column(self.controls), column(self.algebraic)
        goal = spec.get("maximize") or spec["minimize"]
        rates = ca.vertcat(*(evaluate(state.keys["rate"], state.constants | names) for state in self.states))
        running = ca.SX(evaluate(goal.get("running", 0), names))
        sides = [unknown.keys["equation"].split("==") for unknown in self.algebraic]
        residuals = ca.vertcat(ca.SX(0, 1), *(evaluate(left, names) - evaluate(right, names) for left, right in sides))
        # The costs are to be minimised.
        self.slope = ca.Function("slope", [x, u, z, share], [horizon * rates, self.sign * horizon * running, residuals])
        self.terminal = ca.Function("terminal", [x, share], [self.sign * evaluate(goal.get("terminal", 0), names)])

        self.constraints = []
        for place, texts in spec.get("constraints", {}).items():
            for text in texts:
                left, relation, right = re.split("(<=|>=|==)", text)
                excess = (evaluate(left, names) - evaluate(right, names)) * (-1 if relation == ">=" else 1)
                along = range(self.steps) if ca.depends_on(excess, u) else range(1, self.steps + 1)
                nodes = {"path": along, "terminal": range(self.steps, self.steps + 1)}[place]
                function = ca.Function("excess", [x, u, share], [excess])
                self.constraints.append(Constraint(function, nodes, relation == "=="))

    @property
    def start(self) -> Array:
        return np.array([state.number("initial", state.guess) for state in self.states])

    @property
    def has_targets(self) -> bool:
        return any("final" in state.keys for state in self.states)

    @property
    def guessed_controls(self) -> Array:
        return np.tile([[control.guess] for control in self.controls], self.steps).astype(float)

    def straight_line(self, shares: Array) -> Array:
        """From the initial state to the targets. A state that has none stays where it starts."""
        ends = np.array([state.number("final", start) for state, start in zip(self.states, self.start, strict=True)])
        line: Array = self.start[:, None] + np.outer(ends - self.start, shares)
        return line

    def scales(self, path: Array) -> Array:
        """Large states are scaled, as a user would. Powers of two keep the exact 1 that fatrop wants in a gap."""
        targets = [abs(state.number("final", 0)) for state in self.states]
        sizes = np.maximum(1, np.maximum(np.nan_to_num(abs(path), posinf=0).max(axis=1), targets))
        scales: Array = np.exp2(np.log2(sizes).round())
        return scales
