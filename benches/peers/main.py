"""Times extragrad beside its peers, checks every answer, and prints the tables of docs/performance.md."""

from __future__ import annotations

import argparse
import statistics
import sys
import warnings
from collections.abc import Iterable

import battery
import control
import recovery
from measure import Row, Timing

GROUPS = {
    "control": control.rows,
    "battery": battery.rows,
    "ball": recovery.ball,
    "penalised": recovery.penalised,
    "gaps": recovery.gaps,
    "iterations": recovery.iterations,
}


def milliseconds(timing: Timing | None) -> list[str]:
    times = [1e3 * timing.solve, 1e3 * timing.whole] if timing else []
    return [f"{time:.0f}" if time >= 100 else f"{time:.3g}" for time in times] or ["failed", ""]


def report(rows: Iterable[Row]) -> bool:
    """Whether all of our answers were accurate."""
    print("| Case | Ours, ms | Whole, ms | Best peer | Theirs, ms | Whole, ms | Ratio | Passes |\n" + "|---" * 8 + "|")
    ratios: list[float] = []
    all_sound = True
    for row in rows:
        ratio = [row.theirs.solve / row.ours.solve] if row.ours and row.theirs else []
        ratios, all_sound = ratios + ratio, all_sound and row.ours is not None
        figures = [f"{ratio[0]:.1f}" if ratio else "", f"{row.passes:.0f}" if row.passes else ""]
        print("|", " | ".join([row.case, *milliseconds(row.ours), row.peer, *milliseconds(row.theirs), *figures]), "|")
        sys.stdout.flush()
    if ratios:
        print(f"\nGeometric mean {statistics.geometric_mean(ratios):.1f}×, least {min(ratios):.1f}×.\n")
    return all_sound


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"any of {', '.join(GROUPS)}; all if none")
    groups = parser.parse_args().groups or list(GROUPS)
    if unknown := set(groups) - set(GROUPS):
        parser.error(f"no group {', '.join(unknown)}")
    warnings.simplefilter("ignore")
    verdicts = []
    for group in groups:
        print(f"### {group}\n")
        verdicts.append(report(GROUPS[group]()))
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
