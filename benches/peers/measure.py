"""Timing, and running extragrad."""

from __future__ import annotations

import json
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

ROOT = Path(__file__).resolve().parents[2]
RELEASE = ROOT / "target" / "release"
Json = dict[str, Any]
T = TypeVar("T")
# Everything is repeated this often, or until it has taken this long, and its fastest run counts.
REPEATS, PATIENCE = 7, 1.0


@dataclass(frozen=True)
class Timing:
    solve: float
    # From the spec to the answer: building the model, or starting the process and reading the files, included.
    whole: float


@dataclass(frozen=True)
class Row:
    case: str
    ours: Timing | None
    # The fastest peer whose answer passed the accuracy test.
    peer: str
    theirs: Timing | None
    passes: float | None = None

    @staticmethod
    def of(case: str, sound: list[tuple[str, Timing]], passes: float | None = None) -> Row:
        peers = [answer for answer in sound if answer[0] != "extragrad"]
        peer, theirs = min(peers, key=lambda answer: answer[1].solve) if peers else ("none is accurate", None)
        return Row(case, dict(sound).get("extragrad"), peer, theirs, passes)


def best_of(work: Callable[[], T]) -> tuple[float, T]:
    times: list[float] = []
    while True:
        began = time.perf_counter()
        answer = work()
        times.append(time.perf_counter() - began)
        if len(times) == REPEATS or (sum(times) > PATIENCE and (len(times) > 1 or times[0] > 3 * PATIENCE)):
            return min(times), answer


def ours(*arguments: object) -> tuple[Json, Timing]:
    """Each run is a fresh process, so unlike the peers it is never warmed up."""
    outputs: list[bytes] = []
    command = [str(RELEASE / "extragrad"), *map(str, arguments), "--json"]
    whole, _ = best_of(lambda: outputs.append(subprocess.run(command, capture_output=True, check=True).stdout))
    result = min((json.loads(output) for output in outputs), key=lambda result: result["seconds"]["solve"])
    return result, Timing(result["seconds"]["solve"], whole)
