"""Cross-validation: scikit-learn and adelie on five folds, over the penalties that our own search tried.

Each keeps its default tolerance, and ends with a fit to all the rows. celer's `LassoCV` does not run with this
release of scikit-learn.
"""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import adelie
import numpy as np
import sklearn.linear_model

from measure import Row, ours
from recovery import at_its_best, correlated, gaussian, saved, spikes

# The share by which the misfit of a peer's answer on the noiseless measurements may exceed ours.
EXCESS = 0.25


def by_adelie(a: Any, y: Any, alphas: Any, threads: int) -> Any:
    family = adelie.glm.gaussian(y)
    options = {"intercept": False, "progress_bar": False, "n_threads": threads, "early_exit": False}
    found = adelie.cv_grpnet(
        a, family, n_folds=5, min_ratio=alphas[-1] / alphas[0], lmda_path_size=len(alphas), seed=0, **options
    )
    return adelie.grpnet(a, family, lmda_path=found.lmdas[: found.best_idx + 1], **options).betas[-1].toarray().ravel()


def compare(case: str, a: Any, count: int, noise: float) -> Row:
    clean = spikes(a, count)
    y = clean + noise * np.random.default_rng(0).standard_normal(len(clean))
    with tempfile.TemporaryDirectory() as folder:
        result, timing = ours("recover", *saved(folder, matrix=a, measurements=y))
    alphas = np.array(result["cross_validation"]["penalties"]) / len(y)

    def fit(estimator: Any, **options: Any) -> Any:
        return estimator(alphas=alphas, cv=5, fit_intercept=False, **options).fit(a, y).coef_

    is_tall = a.shape[0] > a.shape[1]
    peers: dict[str, Callable[[], Any]] = {
        "scikit-learn": partial(fit, sklearn.linear_model.LassoCV, precompute=is_tall, copy_X=False),
        "scikit-learn, 2 jobs": partial(fit, sklearn.linear_model.LassoCV, precompute=is_tall, n_jobs=2),
        "adelie": partial(by_adelie, a, y, alphas, 1),
        "adelie on 2": partial(by_adelie, a, y, alphas, 2),
    }
    allowed = (1 + EXCESS) * np.linalg.norm(a @ result["signal"] - clean)
    sound = [("extragrad", timing)]
    for name, solve in peers.items():
        peer_timing, x = at_its_best(solve)
        sound += [(name, peer_timing)] * bool(np.linalg.norm(a @ x - clean) <= allowed)
    return Row.of(f"{case}, {len(alphas)} penalties", sound)


def rows() -> Iterator[Row]:
    yield compare("100,000 × 200", gaussian(100_000, 200), 20, 1)
    yield compare("1000 × 5000, neighbours correlated 0.9", correlated(1000, 5000), 50, 1)
