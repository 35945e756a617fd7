"""One control spec, solved by extragrad and by its peers, whose answers are kept for the next run."""

from __future__ import annotations

import hashlib
import json
import subprocess
import sys
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path

from measure import CACHE, Json, Row, Timing, blasfeo_build, milliseconds, ours


@dataclass(frozen=True)
class Answer:
    peer: str
    timing: Timing
    objective: float


def peer_answers(path: Path, solve: Callable[[Path], list[Answer]], cached: bool) -> list[Answer]:
    """The fastest answer of each peer, and the fastest peer first."""
    digest = hashlib.sha256(path.read_bytes()).hexdigest()[:8]
    kept = CACHE / f"answers-{blasfeo_build()}" / f"{path.stem}-{digest}.json"
    if cached and kept.exists():
        return [Answer(**fields | {"timing": Timing(**fields["timing"])}) for fields in json.loads(kept.read_text())]
    fastest: dict[str, Answer] = {}
    for answer in sorted(solve(path), key=lambda answer: answer.timing.solve):
        fastest.setdefault(answer.peer, answer)
    kept.parent.mkdir(parents=True, exist_ok=True)
    kept.write_text(json.dumps([asdict(answer) for answer in fastest.values()]))
    return list(fastest.values())


def our_answer(path: Path) -> tuple[Json, Timing] | None:
    try:
        return ours("solve", path)
    except subprocess.CalledProcessError as failure:
        reason = failure.stderr.decode().strip().partition("\n")[0]
        print(f"{path.stem}: extragrad exited with {failure.returncode}. {reason}", file=sys.stderr)
        return None


def compare(path: Path, peers: list[Answer], optimum: float, tolerance: float) -> Row:
    """Our answer counts if its objective is that close to the optimum, relatively."""
    counted, setup, objective = None, "", ""
    if answer := our_answer(path):
        result, timing = answer
        setup, objective = milliseconds(result["seconds"]["setup"]), f"{result['objective']:.9g}"
        if abs(result["objective"] / optimum - 1) <= tolerance:
            counted = timing
    notes = {
        "Our setup, ms": setup,
        "Our objective": objective,
        "Their objective": f"{peers[0].objective:.9g}" if peers else "",
        "Other peers, ms": "; ".join(f"{other.peer} {milliseconds(other.timing.solve)}" for other in peers[1:]),
    }
    if not peers:
        return Row(path.stem, counted, "none is accurate", None, notes)
    return Row(path.stem, counted, peers[0].peer, peers[0].timing, notes)
