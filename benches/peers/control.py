"""Control problems: fatrop and IPOPT, compiled to C, on the same grid, from the same guess."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from measure import ROOT, Json, Row, Selection, ours
from model import Model
from shooting import Shooting
from transcription import Transcription

# Both must hold for an answer to count: its objective against the best found, and its worst relative violation.
OBJECTIVE_ERROR, VIOLATION = 1e-5, 1e-6
SETTINGS: dict[str, Json] = {
    "fatrop": {"tol": 1e-7, "max_iter": 300},
    "ipopt": {"tol": 1e-7, "max_iter": 300, "mu_strategy": "adaptive"},
}


def compare(path: Path, steps: int) -> Row:
    shooting = Shooting(Model(path, steps))
    result, timing = ours("solve", path, "--set", f"grid.steps={steps}")
    controls = np.array(list(result["controls"].values()))
    answers = [("extragrad", timing, *shooting.judge(controls, result["final_time"]))]
    transcription = Transcription(shooting)
    for solver, settings in SETTINGS.items():
        for straight in [False, True] if shooting.model.has_targets else [False]:
            if solution := transcription.attempt(solver, settings, straight, patience=5 + steps / 80):
                answers.append((solver, solution.timing, *shooting.judge(solution.controls, solution.final_time)))
    feasible = [answer for answer in answers if answer[3] <= VIOLATION]
    best = min(answer[2] for answer in feasible)

    def is_sound(objective: float) -> bool:
        # An answer 1% to 2% worse than the best is another local optimum, and not an inaccurate one.
        excess = (objective - best) / abs(best)
        return excess <= OBJECTIVE_ERROR or 0.01 <= excess < 0.02

    sound = [(name, timing) for name, timing, objective, _ in feasible if is_sound(objective)]
    return Row.of(f"{path.stem}, {steps}", sound)


def rows(selection: Selection) -> Iterator[Row]:
    for path in sorted(filter(selection.includes, ROOT.glob("tests/cases/c*/*.toml"))):
        # Its dynamics are too stiff for 200 steps of RK4.
        yield compare(path, 2000 if path.stem == "hypersensitive" else 200)
