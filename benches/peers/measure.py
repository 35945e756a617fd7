"""Timing, and running extragrad."""

from __future__ import annotations

import json
import os
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from fnmatch import fnmatch
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

ROOT = Path(__file__).resolve().parents[2]
RELEASE = ROOT / "target" / "release"
BINARY = os.environ.get("EXTRAGRAD") or str(RELEASE / "extragrad")
CACHE = ROOT / "target" / "peers-cache"
Array = NDArray[np.float64]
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
    # Further columns, by their headings.
    notes: dict[str, str] = field(default_factory=dict)

    @staticmethod
    def of(case: str, sound: list[tuple[str, Timing]], passes: float | None = None) -> Row:
        peers = [answer for answer in sound if answer[0] != "extragrad"]
        peer, theirs = min(peers, key=lambda answer: answer[1].solve) if peers else ("none is accurate", None)
        return Row(case, dict(sound).get("extragrad"), peer, theirs, {"Passes": f"{passes:.0f}"} if passes else {})


@dataclass(frozen=True)
class Selection:
    # Shell patterns for the names of the cases.
    patterns: list[str]
    # Whether the peers' answers from an earlier run will do.
    cached: bool

    def includes(self, spec: Path) -> bool:
        return any(fnmatch(spec.stem, pattern) for pattern in self.patterns)


def milliseconds(seconds: float) -> str:
    return f"{1e3 * seconds:.0f}" if seconds >= 0.1 else f"{1e3 * seconds:.3g}"


def blasfeo_build() -> str:
    """`run` puts the faster one on the library path, where it can."""
    return "AVX2" if "peers-blasfeo" in os.environ.get("LD_LIBRARY_PATH", "") else "generic"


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
    command = [BINARY, *map(str, arguments), "--json"]
    whole, _ = best_of(lambda: outputs.append(subprocess.run(command, capture_output=True, check=True).stdout))
    result = min((json.loads(output) for output in outputs), key=lambda result: result["seconds"]["solve"])
    return result, Timing(result["seconds"]["solve"], whole)
