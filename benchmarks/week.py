"""A three-phase week from samples to verdict, with restarts and events, and its twin just over four limits.

Both spend six hours over those limits, which EN 50160 allows. They differ in their last four hours, which the
week spends just under the limits and its twin just over. It takes about 40 minutes of CPU.
"""

import argparse
import shutil
import tempfile
import time
from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np

from pqmon.report import build_report
from pqmon.store import History
from tests.analysis.signals import WYE, level, noise, times, wave
from tests.report.measuring import measure
from tests.store.made import T0, store_config

RATE = 4800  # about the lowest that measures order 40
HOUR_S, WEEK_S = 3600, 168 * 3600
PIECE_S = 10  # holds whole periods of every part of the signal
BRANCH_S = WEEK_S - 4 * HOUR_S
RESTARTS_S = (40_000, 150_250, 270_900, 390_020, 500_500)
DOWN_S = 5
EVENTS = {100_000: (3, 0.2, 0.6), 200_000: (3, 0.4, 1.15), 300_000: (3, 5, 0.0)}
"""By the start of their piece: the start within it, the duration and the level."""
PST_1_PCT = 0.407  # of rectangular changes at 1620 a minute: IEC 61000-4-15 table 5
TWIN_FAILS = {"frequency_deviation", "flicker", "unbalance", "voltage_h5"}
UNDER, OVER = -1, 1


@cache
def piece(hertz: float, pst: float, u2_pct: float, h5_pct: float, volts: float) -> np.ndarray:
    t, turns = times(PIECE_S, RATE)[:, None], np.arange(3) / 3
    positive = wave(hertz * t - turns, {3: 1.0, 5: h5_pct, 7: 2.5, 11: 1.0}, volts)
    negative = wave(hertz * t + turns + 0.25, None, volts * u2_pct / 100)
    flicker = 1 + pst * PST_1_PCT / 200 * np.sign(np.sin(2 * np.pi * 13.5 * t + 0.1))
    return (positive + negative) * flicker + noise(positive.shape, 0.1)


def piece_at(at_s: int, last_side: int) -> np.ndarray:
    side = last_side if at_s >= BRANCH_S else OVER if 120 * HOUR_S <= at_s < 126 * HOUR_S else 0
    hertz = 49.5 - 0.1 * side if at_s >= WEEK_S - HOUR_S else (50.0, 49.9, 50.0, 50.1)[at_s // 1000 % 4]
    volts = 230 + round(5 * np.sin(2 * np.pi * at_s / (24 * HOUR_S)))
    if side:
        # The negative sequence moves each phase's fundamental by up to 2 %, and with it the 5th's share.
        return piece(hertz, 1 + 0.07 * side, 2 + 0.05 * side, 6 + 0.2 * side, 230)
    samples = piece(hertz, 0.3, 0.5, 3.0, volts)
    return samples * level(times(PIECE_S, RATE), EVENTS[at_s])[:, None] if at_s in EVENTS else samples


def run(directory: Path, from_s: int, to_s: int, last_side: int = 0) -> None:
    def blocks() -> Iterator[np.ndarray]:
        for at_s in range(from_s - from_s % PIECE_S, to_s, PIECE_S):
            yield piece_at(at_s, last_side)[max(from_s - at_s, 0) * RATE :]

    stored = History(directory)
    if stored.exists() and (period := stored.period()) and period.end > T0 + to_s - 1:
        return
    measure(directory, blocks(), RATE, from_s, WYE, grid__wiring="wye")
    print(f"measured to hour {to_s / HOUR_S:.0f}, after {time.process_time():.0f} s of CPU", flush=True)


def judge(directory: Path) -> set[str]:
    """Prints the report in short, and gives the clauses that did not pass."""
    began_s = time.process_time()
    facts = build_report(store_config(directory), T0, T0 + WEEK_S).facts
    counts = {name: count for name, count in facts["events"]["counts"].items() if count}
    print(f"{directory.name}: {facts['verdict']} in {time.process_time() - began_s:.1f} s of CPU; {counts}")
    for each in facts["clauses"]:
        if each["id"] in TWIN_FAILS or each["verdict"] != "pass":
            figures = f"{each['measured']} against {each['limit']}, {each['coverage_pct']:.2f} % covered"
            print(f"  {each['id']}: {each['verdict']}, {figures}")
    assert (counts["sag"], counts["swell"], counts["short_interruption"]) == (1, 1, 1)
    assert "not enough data" not in {each["verdict"] for each in facts["clauses"]}
    return {each["id"] for each in facts["clauses"] if each["verdict"] != "pass"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--keep", type=Path, metavar="DIR", help="keep the stores here, and go on with those there"
    )
    with tempfile.TemporaryDirectory(dir="/var/tmp") as name:  # /tmp may be in memory
        week, twin = ((parser.parse_args().keep or Path(name)) / each for each in ("week", "twin"))
        for from_s, to_s in pairwise((-DOWN_S, *RESTARTS_S, BRANCH_S)):
            run(week, from_s + DOWN_S, to_s)
        if not twin.exists():
            shutil.copytree(week, twin)
        run(week, BRANCH_S, WEEK_S, UNDER)
        run(twin, BRANCH_S, WEEK_S, OVER)
        assert (judge(week), judge(twin)) == (set(), TWIN_FAILS)


if __name__ == "__main__":
    main()
