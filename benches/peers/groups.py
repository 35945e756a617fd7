"""Groups, joint support and complex basis pursuit: adelie, skglm and spgl1, as in `recovery.py`."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from functools import partial
from typing import Any

import adelie
import numpy as np
import skglm
import spgl1

from measure import Row, ours
from recovery import GAP, Solver, gaussian, race, saved

ROWS, COLUMNS, SIZE = 1024, 4096, 8


def gap(a: Any, y: Any, penalty: float, x: Any) -> float:
    """Each run of `SIZE` entries of x, taken row by row, is a group."""
    x = x.reshape(COLUMNS, *y.shape[1:])
    r = y - a @ x
    dual = r * min(1, penalty / lengths(a.T @ r).max())
    return float((np.vdot(r, r) + 2 * penalty * lengths(x).sum() + np.vdot(dual, dual - 2 * y)) / np.vdot(y, y))


def lengths(x: Any) -> Any:
    return np.linalg.norm(x.reshape(-1, SIZE), axis=1)


def by_adelie(a: Any, y: Any, penalty: float, threads: int, tolerance: float) -> Any:
    is_joint = y.ndim == 2
    family = adelie.glm.multigaussian(y) if is_joint else adelie.glm.gaussian(y)
    groups = np.arange(0, COLUMNS, 1 if is_joint else SIZE)
    # It screens far better along a short path than at one penalty.
    path = np.geomspace(lengths(a.T @ y).max(), penalty, 5)[1:] / y.size
    options = {"intercept": False, "early_exit": False, "progress_bar": False, "n_threads": threads}
    state = adelie.grpnet(
        a, family, groups=groups, penalty=np.ones(len(groups)), lmda_path=path, tol=tolerance**2, **options
    )
    return state.betas[-1].toarray()


def by_skglm(a: Any, y: Any, penalty: float, tolerance: float) -> Any:
    estimator = skglm.MultiTaskLasso if y.ndim == 2 else partial(skglm.GroupLasso, SIZE)
    alpha = penalty / ROWS
    return estimator(alpha=alpha, fit_intercept=False, tol=1e2 * tolerance * alpha).fit(a, y).coef_.T


def grouped(is_joint: bool, divisor: int) -> Row:
    rng, a = np.random.default_rng(divisor), gaussian(ROWS, COLUMNS)
    truth = np.zeros((COLUMNS if is_joint else COLUMNS // SIZE, SIZE))
    chosen = rng.choice(len(truth), 100 if is_joint else 20, replace=False)
    truth[chosen] = rng.standard_normal((len(chosen), SIZE))
    y = a @ (truth if is_joint else truth.ravel())
    y += 1e-3 * rng.standard_normal(y.shape)
    penalty = lengths(a.T @ y).max() / divisor
    with tempfile.TemporaryDirectory() as folder:
        flag = "--joint" if is_joint else f"--groups={SIZE}"
        result, timing = ours("recover", *saved(folder, matrix=a, measurements=y), flag, "--penalty", penalty)
    peers: dict[str, Solver] = {
        f"adelie on {threads}": partial(by_adelie, a, y, penalty, threads) for threads in (1, 2)
    }
    peers["skglm"] = partial(by_skglm, a, y, penalty)
    sound = [("extragrad", timing)] * (gap(a, y, penalty, np.array(result["signal"])) <= GAP)
    sound += race(peers, lambda x: gap(a, y, penalty, x) <= GAP, 4)
    return Row.of(f"{f'{SIZE} joint columns' if is_joint else f'groups of {SIZE}'}, max/{divisor}", sound)


def complex_pursuit() -> Row:
    rng, truth = np.random.default_rng(1), np.zeros(2048, complex)
    a = rng.standard_normal((512, 2048)) + 1j * rng.standard_normal((512, 2048))
    truth[rng.choice(2048, 50, replace=False)] = np.exp(2j * np.pi * rng.random(50))
    y = a @ truth

    def is_accurate(x: Any) -> bool:
        return bool(np.linalg.norm(x - truth) <= 1e-6 * np.linalg.norm(truth))

    def by_spgl1(tolerance: float) -> Any:
        return spgl1.spgl1(a, y, sigma=0, opt_tol=tolerance, bp_tol=tolerance, iter_lim=5000, iscomplex=True)[0]

    with tempfile.TemporaryDirectory() as folder:
        result, timing = ours("recover", *saved(folder, matrix=a, measurements=y), "--noise=0")
    sound = [("extragrad", timing)] * is_accurate(np.array(result["signal"]) + 1j * np.array(result["signal_imag"]))
    return Row.of("complex basis pursuit, 512 × 2048", sound + race({"spgl1": by_spgl1}, is_accurate, 4))


def rows() -> Iterator[Row]:
    yield from (grouped(is_joint, divisor) for is_joint in (False, True) for divisor in (10, 100))
    yield complex_pursuit()
