"""A drug trial of many subjects, beside SciPy's `least_squares` over `solve_ivp`.

SciPy gets the quickest of its integrators and tolerances that finds our values to `ERROR`. It integrates the subjects
one by one, or all as one system. The rows in which each subject has variables of its own have no peer.
"""

from __future__ import annotations

import itertools
import json
import os
import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import scipy.integrate
import scipy.optimize

from measure import BINARY, Array, Row, Timing, best_of, ours

SAMPLES, ERROR, GUESS = 50, 1e-3, {"absorption": 1, "clearance": 0.2, "volume": 0.4}


def trial(folder: Path, subjects: int, *, each: bool) -> tuple[Path, Array, Array, Array]:
    """The spec, and for each subject its dose, its own times and its samples."""
    rng = np.random.default_rng(subjects)
    times = 24 / SAMPLES * (np.arange(1, SAMPLES + 1) - rng.uniform(0, 0.3, (subjects, SAMPLES)))
    dose = rng.uniform(3, 6, (subjects, 1))
    clearance, volume = np.array([0.1, 0.5])[:, None, None] * (1 + each * rng.uniform(-0.3, 0.3, (2, subjects, 1)))
    level = dose * 1.5 / (volume * (1.5 - clearance)) * (np.exp(-clearance * times) - np.exp(-1.5 * times))
    level += rng.normal(0, 0.1, level.shape)
    columns = np.broadcast_arrays(np.arange(subjects)[:, None], dose, times, level)
    rows = np.stack(columns, axis=-1).reshape(-1, 4)
    np.savetxt(folder / "trial.csv", rows, "%.12g", ",", header="subject,dose,time,level", comments="")
    spec = {
        "kind": "control",
        "variables": {name: {"min": 0, "guess": x, "each": each and name != "absorption"} for name, x in GUESS.items()},
        "definitions": {"level": "body / volume"},
        "states": {
            "gut": {"initial": "dose", "rate": "-absorption * gut"},
            "body": {"initial": 0, "rate": "absorption * gut - clearance * body"},
        },
        "fit": {
            "at": "trial.csv:time",
            "by": "trial.csv:subject",
            "constants": {"dose": "trial.csv:dose"},
            "values": {"level": "trial.csv:level"},
        },
    }
    (folder / "trial.json").write_text(json.dumps(spec))
    return folder / "trial.json", dose.ravel(), times, level


def by_scipy(dose: Array, times: Array, level: Array, method: str, tolerance: float, *, together: bool) -> Array:
    def misfit(values: Array) -> Array:
        def rates(_: float, x: Array) -> Array:
            gut, body = x.reshape(2, -1)
            return np.concatenate([-values[0] * gut, values[0] * gut - values[1] * body])

        def bodies(dose: Array, times: Array) -> Array:
            at, places = np.unique(times, return_inverse=True)
            start = np.concatenate([dose, 0 * dose])
            found = scipy.integrate.solve_ivp(rates, (0, at[-1]), start, method, at, rtol=tolerance, atol=tolerance)
            return np.take_along_axis(found.y[len(dose) :], places.reshape(times.shape), axis=1)

        groups = [slice(None)] if together else [slice(k, k + 1) for k in range(len(dose))]
        return np.ravel(np.vstack([bodies(dose[group], times[group]) for group in groups]) / values[2] - level)

    return np.asarray(scipy.optimize.least_squares(misfit, list(GUESS.values()), bounds=(0, np.inf)).x)


def shared(folder: Path, subjects: int, *, together: bool) -> Row:
    spec, dose, times, level = trial(folder, subjects, each=False)
    result, timing = ours("solve", spec)
    sound = [("extragrad", timing)]
    for method, tolerance in itertools.product(("RK45", "LSODA"), (1e-3, 1e-4, 1e-6)):
        seconds, values = best_of(partial(by_scipy, dose, times, level, method, tolerance, together=together))
        if np.allclose(values, list(result["variables"].values()), ERROR, 0):
            sound.append((f"SciPy, {method} to {tolerance:g}", Timing(seconds, seconds)))
    return Row.of(f"{subjects} subjects, shared, SciPy {'all at once' if together else 'one by one'}", sound)


def own(folder: Path, subjects: int) -> Row:
    spec = trial(folder, subjects, each=True)[0]
    process = subprocess.Popen([BINARY, "solve", spec, "--json"], stdout=subprocess.DEVNULL)
    megabytes = os.wait4(process.pid, 0)[2].ru_maxrss / 1000
    return Row(f"{subjects} subjects, two variables each, {megabytes:.0f} MB", ours("solve", spec)[1], "", None)


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        yield from (shared(Path(folder), 12, together=together) for together in (False, True))
        yield from (own(Path(folder), subjects) for subjects in (200, 2000))
