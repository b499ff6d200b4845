"""The report as one HTML file."""

from collections.abc import Callable
from datetime import tzinfo
from functools import partial
from pathlib import Path
from typing import TypeVar

import jinja2

from pqmon import standards, wording
from pqmon.records import EVENT_KINDS, INTERVAL_S
from pqmon.report import charts, summary
from pqmon.report.build import Report
from pqmon.report.facts import Assessment, ClauseFacts, EventFacts, GapFacts, QuantityName
from pqmon.report.judge import TOO_FEW, worst_verdict
from pqmon.report.period import WEEK_S, Span
from pqmon.report.series import Floats

Listed = TypeVar("Listed", EventFacts, GapFacts)

_MOST_EVENTS = 100
_MOST_GAPS = 20
_TITLES = {
    "voltage": "Voltage",
    "frequency": "Frequency",
    "flicker": "Flicker Plt",
    "unbalance": "Unbalance u2",
    "thd": "Voltage THD",
    "tdd": "Current TDD",
    "signalling": "Mains signalling",
    "thd_max_pct": "Highest THD, with all that is not the fundamental",
    "tihd_pct": "Interharmonics, TIHD",
}
_PEAKS: dict[QuantityName, dict[QuantityName, str]] = {
    "thd_max_pct": {"thd_max_pct": "The highest was"},
    "tihd_pct": {"tihd_pct": "The highest drawn is", "tihd_max_pct": "The highest in 3 s was"},
}


def render(report: Report) -> str:
    facts = report.facts
    zone = wording.zone_of(facts["period"]["time_zone"])
    period = Span(facts["period"]["start"], facts["period"]["end"])
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "duration": wording.duration,
        "level": summary.level,
        "limit": summary.limit,
        "rule": summary.rule,
        "share": summary.share,
        "moment": lambda time, timespec="minutes": wording.moment(time, zone, timespec),
        "by_channel": charts.by_channel,
        "phase_style": charts.phase_style,
        "css_text": _css_text,
    }
    events, gaps = facts["events"]["list"], facts["coverage"]["gaps"]
    return environment.get_template("report.html").render(
        **facts,
        conclusion=summary.conclusion(facts),
        overview=summary.overview(facts["clauses"]),
        timespec="minutes" if period.length_s > 3600 else "seconds",
        coverage_chart=charts.coverage_chart(report.timeline, period, zone),
        sections=[
            _section(report, name, zone)
            for name, trend in report.trends.items()
            if name in _TITLES and not trend.is_empty
        ],
        spectra=_spectra(facts["clauses"]),
        itic_chart=charts.itic_chart(events),
        listed_events=_most(events, _MOST_EVENTS, _severity),
        listed_gaps=_most(gaps, _MOST_GAPS, lambda gap: (gap["duration_s"],)),
        other_kinds=[kind for kind in EVENT_KINDS.values() if not kind.rms],
        counted=wording.counted,
        standards=standards,
        too_few=TOO_FEW,
    )


def _section(report: Report, name: QuantityName, zone: tzinfo) -> dict[str, object]:
    trend = report.trends[name]
    clauses = [each for each in report.facts["clauses"] if each["quantity"] == name]
    supply = report.facts["supply"]
    nominal = {"voltage": supply["nominal_voltage"], "frequency": supply["nominal_frequency"]}.get(name)
    lines = _band_lines(clauses, nominal, trend.lowest, trend.highest) if nominal else _limit_lines(clauses)
    return {
        "title": _TITLES[name],
        "channels": [each for each in trend.quantity.channels if each],
        "interval_s": INTERVAL_S[trend.topic],
        "slice_s": trend.slice_s,
        "chart": charts.trend_chart(trend, _TITLES[name], lines, zone),
        "peaks": [(label, report.trends[each].peaks()) for each, label in _PEAKS.get(name, {}).items()],
        "has_flagged": trend.flagged.any(),
        "rows": [(clause, row) for clause in clauses for row in _telling(clause) if row["counted"]],
    }


def _telling(clause: ClauseFacts) -> list[Assessment]:
    """The assessments worth a row: each channel's worst, and all failures."""
    sign = 1 if clause["bound"] == "upper" else -1
    rank = {"pass": 0, "not enough data": 1, "fail": 2}
    worst: dict[str | None, Assessment] = {}
    for each in sorted(
        clause["assessments"], key=lambda a: (rank[a["verdict"]], sign * (a["measured"] or 0))
    ):
        worst[each["channel"]] = each
    rows = [a for a in clause["assessments"] if a["verdict"] == "fail" or a is worst[a["channel"]]]
    return sorted(rows, key=lambda each: each["channel"] or "")


def _limit_lines(clauses: list[ClauseFacts]) -> list[tuple[float, str]]:
    shown = [each for each in clauses if each["window_s"] == WEEK_S] or clauses
    return [
        (each["limit"], f"{each['limit']:g} {each['unit']} for {each['percentile']:g} %") for each in shown
    ]


def _band_lines(
    clauses: list[ClauseFacts], nominal: float, *ranges: dict[str, Floats]
) -> list[tuple[float, str]]:
    """The usual band, and the outer limits too once a value has left it."""
    if not clauses:
        return []
    usual = next(each for each in clauses if each["relative_to"] == "nominal")
    width = nominal * usual["limit"] / 100
    levels = [nominal - width, nominal + width]
    if any((abs(values - nominal) > width).any() for each in ranges for values in each.values()):
        levels += [each["limit"] for each in clauses if each is not usual]
    labels = (f"{100 * (at - nominal) / nominal:+.3g} %".replace("-", "−") for at in levels)
    return [(at, label) for label, at in dict(zip(labels, levels, strict=True)).items()]


def _spectra(clauses: list[ClauseFacts]) -> list[dict[str, object]]:
    """For voltage and for current: a chart for each statistic, and a table with a row for each order."""
    sides: list[dict[str, object]] = []
    harmonics = (each for each in clauses if each["order"])
    for members in summary.grouped(harmonics, lambda each: each["relative_to"]):
        statistics = summary.grouped(sorted(members, key=lambda each: each["order"] or 0), summary.statistic)
        title, unit = summary.family(members[0]), f"% of the {members[0]['relative_to']}"
        draw = partial(charts.spectrum_chart, title=title, unit=f"{unit}, by order")
        measured = [group for group in statistics if any(each["measured"] is not None for each in group)]
        if measured:
            figures = [(group[0], draw(group)) for group in measured]
            rows = [(worst_verdict(c["verdict"] for c in row), row) for row in zip(*measured, strict=True)]
            sides.append({"title": title, "figures": figures, "rows": rows})
    return sides


def _severity(event: EventFacts) -> tuple[bool, float]:
    lost = abs(100 - event["magnitude_pct"]) * event["duration_s"]
    return event["itic"] != "no interruption", lost


def _most(entries: list[Listed], count: int, weight: Callable[[Listed], tuple[float, ...]]) -> list[Listed]:
    return sorted(sorted(entries, key=weight, reverse=True)[:count], key=lambda each: each["time"])


def _css_text(text: str) -> str:
    """For a CSS string: all but ASCII letters and digits are given by number."""
    return "".join(each if each.isascii() and each.isalnum() else f"\\{ord(each):06x}" for each in text)
