"""Closed loops of 200 samples, in which a gust that the model knows nothing of keeps the plant from settling.

Every solver is warm-started from its own shifted plan. Each gets the quickest of its settings whose closed-loop cost is
within `COST_ERROR` of that of converged plans, and its time is the median over the samples.
"""

from __future__ import annotations

import copy
import itertools
import json
import math
import multiprocessing
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

import hpipm
import plants
from measure import ROOT, Array, Json, Row, Selection, Timing, milliseconds, ours
from model import Model, read_spec
from program import Program, number_rows
from shooting import Shooting
from transcription import Transcription

SAMPLES, COST_ERROR, SUBSTEPS, REPEATS = 200, 1e-3, 10, 3
OUR_SETTINGS = ["loop.iterations=1", "loop.iterations=2", "solver.tolerance=1e-3", "solver.tolerance=1e-8"]
# From a state to the controls, and the seconds that the solver alone took.
Controller = Callable[[Array], tuple[Array, float]]


def gusty(spec: Json, state: str, gust: str) -> Json:
    spec["states"][state]["rate"] += f" + gust * ({gust})"
    return spec | {"parameters": {"gust": 0}, "loop": {"samples": SAMPLES, "plant": {"gust": 1}}}


def pendulum() -> Json:
    spec = {
        "kind": "control",
        "horizon": 1.5,
        "states": {"lean": {"initial": 0.5, "rate": "spin"}, "spin": {"initial": 0, "rate": "9.81*sin(lean) + torque"}},
        "controls": {"torque": {"min": -8, "max": 8}},
        "minimize": {"running": "10*lean^2 + spin^2 + 0.01*torque^2", "terminal": "10*lean^2 + spin^2"},
        "grid": {"steps": 30, "scheme": "rk4"},
    }
    return gusty(spec, "spin", "3*sin(3*t)")


def stirred_tank() -> Json:
    spec = read_spec(ROOT / "problems/stirred-tank.toml") | {"grid": {"steps": 40, "scheme": "rk4"}}
    return gusty(spec, "temperature", "0.1*sin(8*t)")


def quadrotor() -> Json:
    return gusty(read_spec(ROOT / "tests/cases/states/quadrotor-12.json"), "vx", "2*sin(t)")


def linear() -> Json:
    return gusty(plants.linear_quadratic(20), "x0", "2*sin(t)")


CASES = {"pendulum": pendulum, "stirred-tank": stirred_tank, "quadrotor-12": quadrotor, "linear-20": linear}


def driven(plant: Model, controller: Controller) -> tuple[float, float]:
    """The closed-loop cost, and the median time of a sample."""
    x, u, share = ca.SX.sym("x", len(plant.states)), ca.SX.sym("u", len(plant.controls)), ca.SX.sym("share")
    y, length = ca.vertcat(x, 0), 1 / plant.steps / SUBSTEPS

    def slope(y: Any, at: Any) -> Any:
        return ca.vertcat(*plant.slope(y[:-1], u, [], at)[:2])

    for at in (share + k * length for k in range(SUBSTEPS)):
        first = slope(y, at)
        second = slope(y + length / 2 * first, at + length / 2)
        third = slope(y + length / 2 * second, at + length / 2)
        y = y + length / 6 * (first + 2 * (second + third) + slope(y + length * third, at + length))
    advance, state, cost, times = ca.Function("advance", [x, u, share], [y]), plant.start, 0.0, []
    limits = np.array([[control.low, control.high] for control in plant.controls]).T
    for k in range(SAMPLES):
        controls, seconds = controller(state)
        *state_list, spent = advance(state, np.clip(controls, *limits), k / plant.steps).full().ravel()
        state, cost = np.array(state_list), cost + spent
        times.append(seconds)
        if not math.isfinite(cost):
            break
    return cost, statistics.median(times)


def fatrop(transcription: Transcription, settings: Json) -> Controller:
    """Its first sample is solved in full, as ours is."""
    model, guess = transcription.model, transcription.scheme.guess(straight=False)
    uses = transcription.uses(guess)
    program = Program(transcription.unknowns(guess), uses, model.steps, weight=model.steps)
    solvers = [program.solver("fatrop", {"tol": 1e-7}), program.solver("fatrop", settings)]
    arguments, size, stride = program.arguments(), len(model.states), len(model.states) + len(model.controls)
    rows = number_rows(uses)[2].ravel()

    def step(state: Array) -> tuple[Array, float]:
        sides = np.zeros(len(program.is_equality))
        sides[rows] = (state - model.start) / guess.state_scales
        solver = solvers.pop(0) if len(solvers) > 1 else solvers[0]
        found = solver(**arguments | {"lbg": sides, "ubg": sides})["x"].full().ravel()
        arguments["x0"] = np.concatenate([found[stride:], found[-stride:]])
        return found[size:stride], solver.stats()["fatrop"]["time_total"]

    return step


def by_hpipm(shooting: Shooting, mode: str, options: Json) -> Controller:
    assert shooting.linear
    problem = hpipm.Problem(shooting.model, shooting.linear, mode)

    def step(state: Array) -> tuple[Array, float]:
        problem.set_start(state)
        began = time.perf_counter()
        problem.solve()
        seconds, controls = time.perf_counter() - began, problem.get("u", 0)
        problem.shift(shooting.model.steps)
        for name, value in options.items():
            problem.set_option(name, value)
        return controls, seconds

    return step


def do_mpc(shooting: Shooting) -> Controller:
    """With the same steps as a discrete model, and with its own defaults otherwise."""
    import do_mpc

    model, described = shooting.model, do_mpc.model.Model("discrete")
    x = described.set_variable("_x", "x", (len(model.states), 1))
    u = described.set_variable("_u", "u", (len(model.controls), 1))
    following, cost = shooting.step(x, u, 0)
    described.set_rhs("x", following)
    described.set_expression("cost", cost)
    described.set_expression("end", model.terminal(x, 1))
    described.setup()
    mpc = do_mpc.controller.MPC(described)
    mpc.set_param(n_horizon=model.steps, t_step=1, store_lagr_multiplier=False)
    mpc.settings.supress_ipopt_output()
    mpc.set_objective(lterm=described.aux["cost"], mterm=described.aux["end"])
    mpc.set_rterm(u=0)
    mpc.bounds["lower", "_u", "u"] = [control.low for control in model.controls]
    mpc.bounds["upper", "_u", "u"] = [control.high for control in model.controls]
    mpc.setup()
    mpc.x0, mpc.u0 = model.start, model.guessed_controls[:, 0]
    mpc.set_initial_guess()

    def step(state: Array) -> tuple[Array, float]:
        began = time.perf_counter()
        return mpc.make_step(state[:, None]).ravel(), time.perf_counter() - began

    return step


def in_a_process(plant: Model, make: Callable[[], Controller]) -> tuple[float, float]:
    """One that can be ended, because fatrop never returns once it has met a NaN."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=lambda: sender.send(driven(plant, make())))
    process.start()
    outcome: tuple[float, float] = receiver.recv() if receiver.poll(60) else (math.nan, math.inf)
    process.kill()
    process.join()
    return outcome


def peers(shooting: Shooting) -> Iterator[tuple[str, Callable[[], Controller]]]:
    if shooting.linear:
        for mode, warm, tolerance in itertools.product(hpipm.FAST_MODES, (0, 1, 2), (1e-4, 1e-6, 1e-7, 1e-8)):
            options = {f"tol_{name}": tolerance for name in ("stat", "eq", "ineq", "comp")} | {"warm_start": warm}
            yield "HPIPM", partial(by_hpipm, shooting, mode, options)
        return
    transcription = Transcription(shooting)
    for barrier, iterations in itertools.product((1e-2, 1e-5), (1, 2, 3, 5, 100)):
        margins = {"bound_push": barrier, "bound_frac": barrier}
        yield (
            "fatrop",
            partial(fatrop, transcription, {"mu_init": barrier, "max_iter": iterations, "tol": 1e-3} | margins),
        )


def compare(name: str, spec: Json, folder: Path) -> Row:
    path, real = folder / f"{name}.json", copy.deepcopy(spec)
    real["parameters"]["gust"] = 1
    path.write_text(json.dumps(real))
    plant = Model(path)
    path.write_text(json.dumps(spec))
    shooting = Shooting(Model(path))

    runs = {setting: ours("solve", path, "--set", setting)[0] for setting in OUR_SETTINGS}
    medians = {setting: statistics.median(run["sample_seconds"]) for setting, run in runs.items()}
    best = runs[OUR_SETTINGS[-1]]["objective"]
    setting = min(
        (key for key, run in runs.items() if run["objective"] <= best * (1 + COST_ERROR)), key=medians.__getitem__
    )
    trials = [(*in_a_process(plant, make), peer, make) for peer, make in peers(shooting)]
    sound = [trial for trial in trials if trial[0] <= best * (1 + COST_ERROR)]
    cost, seconds, peer, make = min(sound, key=lambda trial: trial[1])
    seconds = min(seconds, *(in_a_process(plant, make)[1] for _ in range(REPEATS)))
    notes = {
        "Our setting": setting,
        "Ours to 1e-8, ms": milliseconds(medians[OUR_SETTINGS[-1]]),
        "do-mpc, ms": milliseconds(in_a_process(plant, partial(do_mpc, shooting))[1]),
        "Our cost": f"{runs[setting]['objective']:.6g}",
        "Their cost": f"{cost:.6g}",
    }
    return Row(name, Timing(medians[setting], medians[setting]), peer, Timing(seconds, seconds), notes)


def rows(selection: Selection) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        for name, case in CASES.items():
            if selection.includes(Path(name)):
                yield compare(name, case(), Path(folder))
