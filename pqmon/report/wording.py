"""Numbers, times and verdicts as they are printed."""

import math
from datetime import UTC, datetime, tzinfo
from itertools import groupby
from typing import Any
from zoneinfo import ZoneInfo

from pqmon.report.judge import worst_verdict
from pqmon.report.period import DAY_S, WEEK_S

Entry = dict[str, Any]


def zone_of(name: str) -> tzinfo:
    return UTC if name == "UTC" else ZoneInfo(name)


def moment(time: float, zone: tzinfo, timespec: str = "minutes") -> str:
    return datetime.fromtimestamp(time, zone).replace(tzinfo=None).isoformat(" ", timespec)


def duration(seconds: float) -> str:
    if seconds < 1:
        return f"{1000 * seconds:.0f} ms"
    if seconds < 120:
        return f"{round(seconds, 3 if seconds < 10 else 1):g} s"
    minutes = round(seconds / 60)
    if minutes < 60:
        return f"{round(seconds) // 60} min {round(seconds) % 60} s".removesuffix(" 0 s")
    parts = zip((minutes // 1440, minutes // 60 % 24, minutes % 60), ("d", "h", "min"), strict=True)
    return " ".join(f"{count} {unit}" for count, unit in parts if count)


def level(value: float | None, clause: Entry) -> str:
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


def limit(clause: Entry) -> str:
    return f"{'≤' if clause['bound'] == 'upper' else '≥'} {clause['limit']:.6g} {clause['unit']}".rstrip()


def rule(clause: Entry) -> str:
    values = f"{duration(clause['interval_s'])} values"
    if clause["percentile"] == 100:
        return f"all {values}"
    windows: dict[float, str] = {DAY_S: "a day", WEEK_S: "a week"}
    window = windows.get(clause["window_s"], duration(clause["window_s"]))
    return f"{clause['percentile']:g} % of {values} in {window}"


def orders(numbers: list[int]) -> str:
    """Such as "3, 5, 37–50"."""
    runs = ([order for _, order in run] for _, run in groupby(enumerate(numbers), lambda p: p[1] - p[0]))
    return ", ".join(f"{run[0]}–{run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs)


def family(clause: Entry) -> tuple[str, str]:
    """What the harmonics of one statistic share."""
    return (clause["title"].split()[0] + " harmonics" if clause["order"] else clause["title"]), rule(clause)


def overview(clauses: list[Entry]) -> list[Entry]:
    """The clauses, with each family of harmonics folded into the row of the order nearest its limit."""
    rows = []
    for (title, _), group in groupby(clauses, family):
        members = list(group)
        if not members[0]["order"]:
            rows += members
            continue
        verdict = worst_verdict(each["verdict"] for each in members)
        deciding = [each for each in members if each["verdict"] == verdict]
        worst = max(
            deciding if verdict == "fail" else members, key=lambda c: (c["measured"] or 0) / c["limit"]
        )
        named = orders([each["order"] for each in deciding])
        reason = deciding[0]["reason"] if verdict == "not enough data" else worst["reason"]
        if verdict == "fail":
            reason = f"Beyond the limit: order {named}. {reason or ''}".rstrip()
        elif verdict != "pass" and len(deciding) < len(members):
            reason = f"Order {named}: {reason}"
        title = f"{title} {orders([each['order'] for each in members])}"
        coverage_pct = min(each["coverage_pct"] for each in members)
        rows.append(
            worst | {"title": title, "verdict": verdict, "reason": reason, "coverage_pct": coverage_pct}
        )
    return rows


def conclusion(facts: Entry) -> str:
    rows = overview(facts["clauses"]) + facts["omitted"]

    verdicts: dict[str, list[str]] = {}  # IEEE 519 has several rules for each quantity
    for row in rows:
        verdicts.setdefault(family(row)[0] if row.get("order") else row["title"], []).append(row["verdict"])

    def named(verdict: str) -> str:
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
