"""The verdict on one channel in one window, and on a clause as a whole."""

import math
from collections.abc import Iterable
from fractions import Fraction

import numpy as np

from pqmon.records import INTERVAL_S
from pqmon.report.clauses import Clause
from pqmon.report.facts import Assessment, ClauseFacts, Verdict
from pqmon.report.period import Span
from pqmon.report.screening import Screened
from pqmon.report.series import SHORT, Floats, Mask, Series

MAX_FLAGGED_PCT = 25
TOO_FEW = "Too few whole intervals were measured."
_NOT_CERTAIN = "The missing values could change this verdict."
_DECIMALS = 9  # far below any measurement, and far above the rounding of 100 * a / b


def assess(
    clause: Clause, series: Series, screened: Screened, channel: str, window: Span, min_coverage_pct: float
) -> Assessment:
    levels, understated = clause.quantity.read(series, channel)
    levels = levels.round(_DECIMALS)
    limit = round(clause.limit, _DECIMALS)
    known = ~np.isnan(levels)
    beyond = levels > limit if clause.bound == "upper" else levels < limit
    valid = screened.valid & known
    allowed = 1 - Fraction(str(clause.percentile)) / 100

    def breaks(values: Mask) -> bool:
        return _count(values & beyond) > allowed * _count(values & known)

    counted, outside, flagged = _count(valid), _count(valid & beyond), _count(screened.flagged)
    complete = counted if understated is None else _count(valid & ~understated)
    expected = max(round(window.length_s / series.interval_s), counted + flagged)
    covered = complete + _count(screened.flagged & series.whole)
    coverage_pct = 100 * covered / expected
    missing = expected - counted - flagged

    verdict: Verdict = "not enough data"
    reason = None
    if outside > allowed * (counted + missing):  # whatever the missing values were
        verdict = "fail"
    elif coverage_pct < min_coverage_pct:
        reason = _why_so_few(series, screened, known, complete < counted)
    elif 100 * flagged > MAX_FLAGGED_PCT * (counted + flagged):
        reason = f"Events flagged more than {MAX_FLAGGED_PCT} % of the values."
    elif breaks(valid):
        verdict, reason = "fail", _NOT_CERTAIN
    elif breaks(valid | screened.doubtful):
        reason = "Values that were clipped or cut short are beyond the limit."
    else:
        verdict = "pass"
        if outside and outside + missing > allowed * (counted + missing):
            reason = _NOT_CERTAIN
    return Assessment(
        channel=channel or None,
        start=window.start,
        end=window.end,
        verdict=verdict,
        reason=reason,
        measured=_percentile(levels[valid], clause, allowed),
        within_pct=100 * (counted - outside) / counted if counted else None,
        coverage_pct=coverage_pct,
        expected=expected,
        counted=counted,
        outside=outside,
        flagged=flagged,
        flagged_outside=_count(screened.flagged & beyond),
        fails_only_with_flagged=breaks(valid | screened.flagged) and not breaks(valid),
    )


def worst_verdict(verdicts: Iterable[Verdict]) -> Verdict:
    found = set(verdicts)
    order: tuple[Verdict, ...] = ("fail", "not enough data", "pass")
    return next((each for each in order if each in found), "not assessed")


def conclude(clause: Clause, assessments: list[Assessment]) -> ClauseFacts:
    """A clause's entry in the report. Its figures are those of the worst channel and window."""
    verdict = worst_verdict(each["verdict"] for each in assessments)
    sign = 1 if clause.bound == "upper" else -1
    deciding = [each for each in assessments if each["verdict"] == verdict]
    worst = max(
        assessments if verdict == "not enough data" else deciding,
        key=lambda each: -math.inf if each["measured"] is None else sign * each["measured"],
    )
    return {
        "id": clause.id,
        "title": clause.title,
        "quantity": clause.quantity.name,
        "relative_to": clause.quantity.relative_to,
        "order": clause.order,
        "verdict": verdict,
        "reason": worst["reason"]
        if verdict == "fail"
        else next(filter(None, (a["reason"] for a in deciding)), None),
        "unit": clause.quantity.unit,
        "bound": clause.bound,
        "limit": round(clause.limit, _DECIMALS),
        "percentile": clause.percentile,
        "interval_s": INTERVAL_S[clause.topic],
        "window_s": clause.window_s,
        "measured": worst["measured"],
        "channel": worst["channel"] if worst["measured"] is not None else None,
        "within_pct": worst["within_pct"],
        "coverage_pct": min(each["coverage_pct"] for each in assessments),
        "assessments": assessments,
    }


def _count(mask: Mask) -> int:
    return int(np.count_nonzero(mask))


def _percentile(levels: Floats, clause: Clause, allowed: Fraction) -> float | None:
    """The worst value once the allowed number are dropped. It is beyond the limit just if too many are."""
    if not len(levels):
        return None
    dropped = math.floor(allowed * len(levels))
    rank = len(levels) - 1 - dropped if clause.bound == "upper" else dropped
    return float(np.partition(levels, rank)[rank])


def _why_so_few(series: Series, screened: Screened, known: Mask, understated: bool) -> str:
    stored = len(series.time)
    if understated:
        return "The sample rate is too low for the highest orders."
    if 2 * _count(screened.valid & ~known) > stored:
        return "The monitor did not measure this quantity."
    if 10 * _count(series.flagged("clipped")) > stored:
        return "An input was clipped."
    if series.topic == SHORT and not stored:
        return "No 3 s values are stored for some days. They are kept for a week by default."
    return TOO_FEW
