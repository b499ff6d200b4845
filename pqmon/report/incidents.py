"""The incidents of a period by side and cause, and IEEE 1564's count of its sags."""

import heapq
from collections import Counter
from collections.abc import Iterable, Iterator

from pqmon import standards
from pqmon.records import EventRecord, IncidentSummary
from pqmon.records.incidents import CAUSES, DIRECTIONS, SEVERITIES
from pqmon.report.events import is_lasting
from pqmon.report.facts import IncidentFacts, IncidentTables, Sarfi
from pqmon.report.period import Span
from pqmon.store import History

_MOST_LISTED = 50
_UNKNOWN = "unknown"
_DAY_S = 86_400


def incident_tables(history: History, period: Span) -> IncidentTables:
    counts: Counter[tuple[str, str]] = Counter()

    def summaries() -> Iterator[IncidentSummary]:
        for record in history.standing("incident.summary", *period):
            if record["topic"] == "incident.summary":
                counts[record["cause"] or _UNKNOWN, record["direction"] or _UNKNOWN] += 1
                yield record

    gravest = heapq.nlargest(_MOST_LISTED, summaries(), lambda each: SEVERITIES.index(each["severity"]))
    return {
        "count": counts.total(),
        "by_cause": {
            cause: {side: counts[cause, side] for side in (*DIRECTIONS, _UNKNOWN)}
            for cause in (*CAUSES, _UNKNOWN)
        },
        "list": sorted(map(_facts, gravest), key=lambda each: each["time"]),
    }


def sarfi(events: Iterable[EventRecord], period: Span, measured_s: float, sag_pct: float) -> list[Sarfi]:
    """A level above the sag threshold is left out, as such sags were not looked for."""
    sags = (each for each in events if each["topic"] == "event.sag" and not is_lasting(each))
    lowest: list[float] = []
    joined_until = period.start
    for sag in sorted(sags, key=lambda each: each["time"]):
        if sag["time"] >= joined_until:
            joined_until = sag["time"] + standards.SARFI_JOINED_S
            lowest.append(sag["magnitude_pct"])
        elif lowest:
            lowest[-1] = min(lowest[-1], sag["magnitude_pct"])
    counts = {level: sum(round(each, 2) < level for each in lowest) for level in standards.SARFI_LEVELS}
    return [
        {
            "below_pct": level,
            "count": count,
            "per_30_days": count * 30 * _DAY_S / measured_s if round(measured_s) >= _DAY_S else None,
        }
        for level, count in counts.items()
        if level <= sag_pct
    ]


def _facts(summary: IncidentSummary) -> IncidentFacts:
    return {
        "id": summary["incident"],
        "time": summary["time"],
        "severity": summary["severity"],
        "direction": summary["direction"],
        "cause": summary["cause"],
        "text": summary["text"],
    }
