"""Larger members of the families in tests/cases/states, whose specs would be too long to keep."""

from __future__ import annotations

import math

import numpy as np

from measure import Json


def squares(names: list[str]) -> str:
    return f"({' + '.join(f'{name}^2' for name in names)})"


def linear_quadratic(size: int, limit: float = 0.5, steps: int = 40) -> Json:
    """A dense, slightly unstable plant with a control for every four states, each within ± `limit`."""
    rng = np.random.default_rng(size)
    states, controls = [f"x{i}" for i in range(size)], [f"u{i}" for i in range(size // 4)]
    drift = rng.standard_normal((size, size)) / math.sqrt(size) - 0.7 * np.eye(size)
    matrix = np.hstack([drift, rng.standard_normal((size, len(controls))) / 2])
    rates = [" ".join(f"{c:+.6f} * {name}" for c, name in zip(row, states + controls, strict=True)) for row in matrix]
    entries = zip(states, rng.standard_normal(size), rates, strict=True)
    return {
        "kind": "control",
        "horizon": 5,
        "states": {name: {"initial": initial, "rate": rate.removeprefix("+")} for name, initial, rate in entries},
        "controls": {name: {"min": -limit, "max": limit} for name in controls},
        "minimize": {"running": f"{squares(states)} + 0.1 * {squares(controls)}", "terminal": squares(states)},
        "grid": {"steps": steps, "scheme": "rk4"},
    }


def fenced(size: int) -> Json:
    """That plant with stronger controls, and with one state in eight kept close to zero."""
    spec = linear_quadratic(size, limit=2)
    for i in range(0, size, 8):
        spec["states"][f"x{i}"] |= {"initial": 0, "min": -0.05, "max": 0.05}
    return spec


def burgers(size: int) -> Json:
    """Burgers' equation, controlled at both ends. The cells keep their width, so that RK4 stays stable."""
    cells = ["left", *(f"y{i}" for i in range(size)), "right"]
    states = {
        here: {
            "initial": math.sqrt(math.sin(math.pi * i / (size + 1))),
            "rate": f"20 * ({before} - 2 * {here} + {after}) - ({after}^2 - {before}^2) / 0.2",
        }
        for i, (before, here, after) in enumerate(zip(cells, cells[1:], cells[2:], strict=False), 1)
    }
    return {
        "kind": "control",
        "horizon": 1,
        "states": states,
        "controls": {name: {"min": -0.5, "max": 0.5} for name in ("left", "right")},
        "minimize": {"running": f"0.05 * {squares(list(states))} + 0.01 * {squares(['left', 'right'])}"},
        "grid": {"steps": 50, "scheme": "rk4"},
    }
