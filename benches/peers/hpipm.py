"""A linear-quadratic model with bounds, solved by HPIPM through its own C interface."""

from __future__ import annotations

import ctypes
import time
from functools import partial
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from measure import Array, Timing, best_of
from model import Model
from shooting import LinearStep

# In the order of `enum hpipm_mode`. Its other modes refine each step, which these models do not need.
FAST_MODES = ("speed_abs", "speed")


class Library:
    """HPIPM's functions for optimal control. It allocates nothing, so this keeps the memory of its structures."""

    def __init__(self) -> None:
        self.library = ctypes.CDLL(str(Path(ca.__file__).with_name("libhpipm.so")))
        self.memory: list[Any] = []

    def call(self, name: str, *arguments: Any) -> int:
        function = getattr(self.library, f"d_ocp_qp_{name}")
        function.restype = ctypes.c_size_t
        arrays = [np.asfortranarray(given) if isinstance(given, np.ndarray) else given for given in arguments]
        return int(function(*(given.ctypes if isinstance(given, np.ndarray) else given for given in arrays)))

    def create(self, prefix: str, *arguments: Any) -> Any:
        structure = ctypes.create_string_buffer(self.call(f"{prefix}strsize"))
        self.memory += [structure, ctypes.create_string_buffer(self.call(f"{prefix}memsize", *arguments))]
        self.call(f"{prefix}create", *arguments, structure, self.memory[-1])
        return structure


def solve(model: Model, step: LinearStep, mode: str) -> tuple[Timing, Array]:
    """The timing and the controls."""
    began = time.perf_counter()
    problem = Problem(model, step, mode)
    building = time.perf_counter() - began
    seconds, _ = best_of(problem.solve)
    return Timing(seconds, seconds + building), np.array([problem.get("u", k) for k in range(model.steps)]).T


class Problem:
    """The initial state is known, so the first stage has only controls."""

    def __init__(self, model: Model, step: LinearStep, mode: str) -> None:
        hpipm = Library()
        size, inputs, steps = len(model.states), len(model.controls), model.steps
        shape = hpipm.create("dim_", steps)
        limits = np.array([[state.low, state.high] for state in model.states])
        bounded = np.flatnonzero(np.isfinite(limits).all(axis=1)).astype(np.intc)
        for k in range(steps):
            hpipm.call("dim_set_nx", k + 1, size, shape)
            hpipm.call("dim_set_nbx", k + 1, len(bounded), shape)
            hpipm.call("dim_set_nu", k, inputs, shape)
            hpipm.call("dim_set_nbu", k, inputs, shape)

        qp, x = hpipm.create("", shape), ca.SX.sym("x", size)
        a, b = np.hsplit(step.transition, [size])
        q, s, r = step.curvature[:size, :size], step.curvature[size:, :size], step.curvature[size:, size:]
        lower, upper = np.array([u.low for u in model.controls]), np.array([u.high for u in model.controls])
        for k in range(steps):
            of_controls = {"B": b, "R": r, "idxbu": np.arange(inputs, dtype=np.intc), "lbu": lower, "ubu": upper}
            of_states = {"A": a, "Q": q, "S": s} if k else {"b": a @ model.start, "r": s @ model.start}
            for name, values in (of_controls | of_states).items():
                hpipm.call(f"set_{name}", k, values, qp)
            for name, values in {"idxbx": bounded, "lbx": limits[bounded, 0], "ubx": limits[bounded, 1]}.items():
                hpipm.call(f"set_{name}", k + 1, values, qp)
        hpipm.call("set_Q", steps, ca.evalf(ca.hessian(model.terminal(x, 1), x)[0]).full(), qp)

        settings, solution = hpipm.create("ipm_arg_", shape), hpipm.create("sol_", shape)
        hpipm.call("ipm_arg_set_default", FAST_MODES.index(mode), settings)
        hpipm.call("ipm_arg_set_iter_max", ctypes.byref(ctypes.c_int(50)), settings)
        workspace = hpipm.create("ipm_ws_", shape, settings)
        self.hpipm, self.qp, self.settings, self.solution = hpipm, qp, settings, solution
        self.of_start, self.sizes = {"b": a, "r": s}, {"x": size, "u": inputs}
        self.solve = partial(hpipm.library.d_ocp_qp_ipm_solve, qp, solution, settings, workspace)

    def set_start(self, state: Array) -> None:
        for name, matrix in self.of_start.items():
            self.hpipm.call(f"set_{name}", 0, matrix @ state, self.qp)

    def set_option(self, name: str, value: float) -> None:
        number = ctypes.c_int(value) if isinstance(value, int) else ctypes.c_double(value)
        self.hpipm.call(f"ipm_arg_set_{name}", ctypes.byref(number), self.settings)

    def get(self, name: str, stage: int) -> Array:
        values = np.empty(self.sizes[name])
        self.hpipm.call(f"sol_get_{name}", stage, self.solution, values)
        return values

    def shift(self, steps: int) -> None:
        for name, first in (("u", 0), ("x", 1)):
            for k in range(first, first + steps - 1):
                self.hpipm.call(f"sol_set_{name}", k, self.get(name, k + 1), self.solution)
