"""Models of 12 to 100 states: fatrop compiled to C and, for linear ones, HPIPM, on the same steps of RK4."""

from __future__ import annotations

import json
import math
import tempfile
from collections.abc import Iterator
from pathlib import Path

import hpipm
import hpipm_conic
import plants
from contest import Answer, compare, peer_answers
from measure import ROOT, Row, Selection
from model import Model
from shooting import Shooting
from transcription import Transcription

GENERATED = {
    "burgers-100": lambda: plants.burgers(100),
    "lq-80": lambda: plants.linear_quadratic(80),
    "lq-100": lambda: plants.linear_quadratic(100),
    # These three do not suit an active-set method, so that the others cannot flatter it.
    "tight-40": lambda: plants.linear_quadratic(40, limit=0.1),
    "fenced-40": lambda: plants.fenced(40),
    "long-20": lambda: plants.linear_quadratic(20, steps=400),
}
# Both must hold for a peer's answer to count, and the first for ours.
OBJECTIVE_ERROR, VIOLATION = 1e-6, 1e-7
# fatrop's default, and IPOPT's. Neither takes fewer iterations on every model.
FIRST_BARRIERS = (100.0, 0.1)


def by_peers(path: Path) -> list[Answer]:
    model = Model(path)
    shooting = Shooting(model)
    runs = []
    # A generated dense plant takes minutes to compile, and fatrop is ten times slower than HPIPM on it.
    if not shooting.linear or path.stem not in GENERATED:
        transcription = Transcription(shooting)
        for barrier in FIRST_BARRIERS:
            settings = {"tol": 1e-7, "mu_init": barrier}
            if solution := transcription.attempt("fatrop", settings, straight=False, patience=60):
                runs.append(("fatrop", solution.timing, solution.controls))
    if shooting.linear:
        for mode in hpipm.FAST_MODES:
            runs.append(("HPIPM", *hpipm.solve(model, shooting.linear, mode)))
            runs.append(("HPIPM through CasADi", *hpipm_conic.solve(model, shooting.linear, mode)))
    feasible = []
    for peer, timing, controls in runs:
        cost, violation = shooting.judge(controls, final_time=math.nan)
        if violation <= VIOLATION and math.isfinite(cost):
            feasible.append(Answer(peer, timing, model.sign * cost))
    least = min((model.sign * answer.objective for answer in feasible), default=math.nan)
    return [answer for answer in feasible if abs(model.sign * answer.objective / least - 1) <= OBJECTIVE_ERROR]


def family_and_size(path: Path) -> tuple[str, int]:
    family, _, size = path.stem.rpartition("-")
    return family, int(size)


def rows(selection: Selection) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        paths = [*ROOT.glob("tests/cases/states/*.json"), *(Path(folder, f"{name}.json") for name in GENERATED)]
        for path in sorted(filter(selection.includes, paths), key=family_and_size):
            if path.stem in GENERATED:
                path.write_text(json.dumps(GENERATED[path.stem]()))
            peers = peer_answers(path, by_peers, selection.cached)
            yield compare(path, peers, peers[0].objective if peers else math.nan, OBJECTIVE_ERROR)
