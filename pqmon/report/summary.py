"""Clauses and verdicts as they are printed."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from itertools import groupby
from typing import TypeVar

from pqmon.report.facts import ClauseFacts, Facts, Verdict
from pqmon.report.judge import worst_verdict
from pqmon.report.period import DAY_S, WEEK_S
from pqmon.wording import duration

Key = TypeVar("Key")


def level(value: float | None, clause: ClauseFacts) -> str:
    """With as many decimals as it takes to show on which side of the limit it lies."""
    if value is None:
        return "–"
    limit, decimals = clause["limit"], {"Hz": 3, "V": 1}.get(clause["unit"], 2)
    while decimals < 9 and _side(round(value, decimals), limit) != _side(value, limit):
        decimals += 1
    return f"{value:.{decimals}f}"


def _side(value: float, limit: float) -> int:
    return (value > limit) - (value < limit)


def share(pct: float | None) -> str:
    """Rounded down, so that a share that falls short never reads as enough."""
    return "–" if pct is None else f"{math.floor(round(100 * pct, 6)) / 100:g} %"


def limit(clause: ClauseFacts) -> str:
    return f"{'≤' if clause['bound'] == 'upper' else '≥'} {clause['limit']:.6g} {clause['unit']}".rstrip()


def rule(clause: ClauseFacts) -> str:
    values = f"{duration(clause['interval_s'])} values"
    if clause["percentile"] == 100:
        return f"all {values}"
    windows: dict[float, str] = {DAY_S: "a day", WEEK_S: "a week"}
    window = windows.get(clause["window_s"], duration(clause["window_s"]))
    return f"{clause['percentile']:g} % of {values} in {window}"


def orders(clauses: list[ClauseFacts]) -> str:
    """Such as "3, 5, 37–50"."""
    numbers = sorted(each["order"] or 0 for each in clauses)
    runs = ([order for _, order in run] for _, run in groupby(enumerate(numbers), lambda p: p[1] - p[0]))
    return ", ".join(f"{run[0]}–{run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs)


def family(clause: ClauseFacts) -> str:
    """The title that the harmonics of voltage or of current share; any other clause has its own."""
    if not clause["order"]:
        return clause["title"]
    return "Current harmonics" if clause["relative_to"] == "demand current" else "Voltage harmonics"


def statistic(clause: ClauseFacts) -> tuple[object, ...]:
    """Equal for clauses that differ only in their order."""
    if not clause["order"]:
        return (clause["id"],)
    return clause["relative_to"], clause["interval_s"], clause["window_s"], clause["percentile"]


def grouped(clauses: Iterable[ClauseFacts], key: Callable[[ClauseFacts], Key]) -> list[list[ClauseFacts]]:
    groups = defaultdict(list)
    for clause in clauses:
        groups[key(clause)].append(clause)
    return list(groups.values())


def overview(clauses: list[ClauseFacts]) -> list[ClauseFacts]:
    """The clauses, with each family of harmonics folded into the row of the order nearest its limit."""
    rows = []
    for members in grouped(clauses, statistic):
        if not members[0]["order"]:
            rows += members
            continue
        verdict = worst_verdict(each["verdict"] for each in members)
        deciding = [each for each in members if each["verdict"] == verdict]
        worst = max(
            deciding if verdict == "fail" else members, key=lambda c: (c["measured"] or 0) / c["limit"]
        )
        named = orders(deciding)
        reason = deciding[0]["reason"] if verdict == "not enough data" else worst["reason"]
        if verdict == "fail":
            reason = f"Beyond the limit: order {named}. {reason or ''}".rstrip()
        elif verdict != "pass" and len(deciding) < len(members):
            reason = f"Order {named}: {reason}"
        title = f"{family(worst)} {orders(members)}"
        coverage_pct = min(each["coverage_pct"] for each in members)
        rows.append(
            {**worst, "title": title, "verdict": verdict, "reason": reason, "coverage_pct": coverage_pct}
        )
    return rows


def conclusion(facts: Facts) -> str:
    rows = overview(facts["clauses"])
    verdicts: dict[str, list[Verdict]] = defaultdict(list)  # IEEE 519 has several rules for each quantity
    for row in rows:
        verdicts[family(row)].append(row["verdict"])
    for omission in facts["omitted"]:
        verdicts[omission["title"]].append(omission["verdict"])

    def named(verdict: Verdict) -> str:
        titles = (title for title, found in verdicts.items() if worst_verdict(found) == verdict)
        return ", ".join(title[0].lower() + title[1:] for title in titles)

    sentences = []
    if named("fail"):
        sentences.append(f"Beyond the limits of {facts['standard']}: {named('fail')}.")
    elif facts["verdict"] == "pass":
        sentences.append(f"Every assessed quantity kept within the limits of {facts['standard']}.")
    else:
        sentences.append(f"The data are too few to show whether the limits of {facts['standard']} were kept.")
    if named("not enough data") and any(row["verdict"] == "pass" for row in rows):
        sentences.append(f"Not enough data: {named('not enough data')}.")
    elif named("not enough data") and named("fail"):
        sentences.append("The data are too few to judge the rest.")
    if named("not assessed"):
        sentences.append(f"Not assessed: {named('not assessed')}.")
    return " ".join(sentences)
