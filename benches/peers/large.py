"""Stiff and large models: IPOPT with Radau collocation, compiled to C, on as many equal steps as the spec has."""

from __future__ import annotations

import itertools
import json
import math
from collections.abc import Iterator
from pathlib import Path

from collocation import Collocation
from contest import Answer, compare, peer_answers
from measure import ROOT, Json, Row, Selection
from model import Model
from shooting import Shooting
from transcription import Scheme, Transcription

CASES = ROOT / "tests" / "cases" / "large"
# A run of IPOPT counts if it converges this near to its best run. On equal steps that may be far from the optimum.
NEAR_THE_BEST = 0.01
# Ours counts if it is this near to the objective in expected.json, unless that gives a tolerance.
OBJECTIVE_ERROR = 1e-5
# Neither is the faster on every model, and the default can lose by 20 times.
MUMPS_SETTINGS: list[Json] = [{}, {"mumps_permuting_scaling": 0, "mumps_scaling": 0, "mumps_pivot_order": 0}]
MOST_SECONDS = 30.0


def by_peers(path: Path) -> list[Answer]:
    model = Model(path)
    schemes: dict[str, Scheme] = {"IPOPT with RK4": Shooting(model)} if model.scheme == "rk4" else {}
    schemes["IPOPT"] = Collocation(model)
    converged, limit = [], MOST_SECONDS
    for peer, scheme in schemes.items():
        transcription = Transcription(scheme)
        for strategy, mumps, straight in itertools.product(["monotone", "adaptive"], MUMPS_SETTINGS, [False, True]):
            settings = mumps | {"tol": 1e-7, "mu_strategy": strategy, "max_wall_time": limit}
            solution = transcription.attempt("ipopt", settings, straight, patience=5 + 2 * limit)
            if solution and solution.has_converged:
                converged.append(Answer(peer, solution.timing, model.sign * solution.cost))
                # A run that takes longer cannot be the fastest.
                limit = min(limit, 0.1 + 1.5 * solution.timing.solve)
    least = min((model.sign * answer.objective for answer in converged), default=math.nan)
    return [answer for answer in converged if abs(model.sign * answer.objective / least - 1) <= NEAR_THE_BEST]


def rows(selection: Selection) -> Iterator[Row]:
    expected = json.loads((CASES / "expected.json").read_text())
    for path in sorted(filter(selection.includes, CASES.glob("*.toml"))):
        known, peers = expected[path.stem], peer_answers(path, by_peers, selection.cached)
        yield compare(path, peers, known["objective"], known.get("tolerance", OBJECTIVE_ERROR))
