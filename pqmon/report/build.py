"""Reads a period from the store, one window at a time, and puts the report together."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import get_args

import numpy as np

from pqmon.config import Config
from pqmon.report import quantities
from pqmon.report.clauses import Clause, Omission, Rules, rules_for
from pqmon.report.events import PeriodEvents
from pqmon.report.facts import (
    Assessment,
    CoverageFacts,
    Facts,
    OmissionFacts,
    QuantityName,
    SupplyFacts,
    Unrated,
    Verdict,
)
from pqmon.report.incidents import incident_tables, sarfi
from pqmon.report.judge import MAX_FLAGGED_PCT, assess, conclude, worst_verdict
from pqmon.report.notes import write_notes
from pqmon.report.period import WEEK_S, Span, SpanSet, choose_period, windows
from pqmon.report.quantities import Quantity
from pqmon.report.screening import SCREENED_FIELDS, Screen
from pqmon.report.series import (
    FREQUENCY,
    SHORT,
    TEN_MINUTES,
    TWO_HOURS,
    Mask,
    Series,
    measured_intervals,
    plt_values,
    stored_values,
)
from pqmon.report.supply import Supply, read_supply
from pqmon.report.trends import Trend
from pqmon.store import History
from pqmon.version import __version__

SCHEMA = 1
_SHORT_PERIOD_S = 4 * 3600  # up to this, the charts show 3 s values

Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class Report:
    facts: Facts
    """The JSON report."""
    trends: dict[QuantityName, Trend]
    """By the name of their quantity."""
    timeline: Series
    """The times and flags of all that was measured in the period."""


def build_report(
    config: Config, since: float | None = None, until: float | None = None, progress: Progress | None = None
) -> Report:
    """`progress` is told how many of how many windows are done. Raises InputError if nothing is stored."""
    history = History(config)
    period = choose_period(history, since, until)
    supply = read_supply(history, config, period)
    rules = rules_for(supply, config.report, period)
    events = PeriodEvents(history, period)
    screen = Screen(supply, events.rms, include_flagged=config.report.flagged == "include")
    trends = {each.quantity.name: each for each in _choose_trends(history, supply, rules, period)}
    reading = _Pass(history, supply, screen, period, config.report.min_coverage_pct)
    assessments = reading.run(rules.clauses, list(trends.values()), progress)
    clauses = [conclude(each, assessments[each.id]) for each in rules.clauses]
    omitted = [_omitted(each) for each in rules.omissions]
    timeline = Series(TEN_MINUTES, measured_intervals(history, period))
    sag_pct = min(each["events"]["sag_pct"] for each in supply.settings)
    facts: Facts = {
        "schema": SCHEMA,
        "version": __version__,
        "created": time.time(),
        "site": supply.site,
        "details": config.report.details,
        "standard": rules.edition.title,
        "limits_for": rules.table,
        "verdict": worst_verdict(
            [each["verdict"] for each in clauses] + [each["verdict"] for each in omitted]
        ),
        "period": {"start": period.start, "end": period.end, "time_zone": config.report.time_zone},
        "supply": _describe(supply),
        "method": {
            "flagged": config.report.flagged,
            "min_coverage_pct": config.report.min_coverage_pct,
            "max_flagged_pct": MAX_FLAGGED_PCT,
            "thd_order": rules.thd_order,
        },
        "coverage": _coverage(history, timeline, period),
        "clauses": clauses,
        "omitted": omitted,
        "highest": {name: trends[name].peaks() for name in get_args(Unrated)},
        "events": events.tables(),
        "incidents": incident_tables(history, period),
        "sarfi": sarfi(events.rms, period, float(np.sum(timeline.measured_s)), sag_pct),
        "notes": [],
    }
    facts["notes"] = write_notes(facts, rules, supply, config, history, events.rms)
    return Report(facts, trends, timeline)


@dataclass(frozen=True)
class _Pass:
    """One pass over the store. It holds one window of one topic in memory at a time."""

    history: History
    supply: Supply
    screen: Screen
    period: Span
    min_coverage_pct: float

    def run(
        self, clauses: list[Clause], trends: list[Trend], progress: Progress | None
    ) -> dict[str, list[Assessment]]:
        judged, drawn = defaultdict(list), defaultdict(list)
        for clause in clauses:
            for window in clause.windows(self.period):
                judged[clause.topic, window].append(clause)
        lengths = {clause.topic: clause.window_s for clause in clauses}
        for trend in trends:
            for window in windows(self.period, lengths.get(trend.topic, WEEK_S)):
                drawn[trend.topic, window].append(trend)
        assessments: dict[str, list[Assessment]] = defaultdict(list)
        for done, key in enumerate(work := judged | drawn):
            if progress:
                progress(done, len(work))
            series = self._load(*key, [c.quantity for c in judged[key]] + [t.quantity for t in drawn[key]])
            for clause in judged[key]:
                assessments[clause.id] += self._assess(clause, series, key[1])
            for trend in drawn[key]:
                trend.add(series, self.screen.sort(series, trend.quantity))
            del series  # a day of 3 s values is 70 MB, so it goes before the next is read
        return assessments

    def _assess(self, clause: Clause, series: Series, window: Span) -> Iterator[Assessment]:
        screened = self.screen.sort(series, clause.quantity)
        if clause.during:
            middles = (series.time + series.end) / 2
            screened = screened.only(SpanSet(clause.during).touch(middles, middles))
        for channel in clause.quantity.channels:
            yield assess(clause, series, screened, channel, window, self.min_coverage_pct)

    def _load(self, topic: str, window: Span, wanted: list[Quantity]) -> Series:
        spectra = any(each.needs_spectra for each in wanted)
        channels = {*self.supply.voltages, *(name for each in wanted for name in each.channels if name)}
        fields = {*SCREENED_FIELDS, *(name for each in wanted for name in each.fields)}
        if topic == TWO_HOURS:
            values = plt_values(self.history, window, self.period)
        else:
            values = stored_values(self.history, topic, window, self.period, spectra)
        series = Series(topic, values, channels, fields, spectra=spectra)
        series.join_parts()
        return series


def _choose_trends(history: History, supply: Supply, rules: Rules, period: Span) -> list[Trend]:
    is_short = period.length_s <= _SHORT_PERIOD_S and any(history.values(SHORT, *period))
    usual = SHORT if is_short else TEN_MINUTES
    chosen = {"voltage": Trend(quantities.voltage(supply), usual, period)}
    for clause in rules.clauses:
        name = clause.quantity.name
        if name == "frequency":
            chosen[name] = Trend(quantities.frequency(), FREQUENCY, period)
        elif name != "harmonic" and name not in chosen:
            chosen[name] = Trend(
                clause.quantity, usual if clause.topic == TEN_MINUTES else clause.topic, period
            )
    unrated = (Trend(quantities.unrated(supply, name), usual, period) for name in get_args(Unrated))
    return [*chosen.values(), *unrated]


def _omitted(omission: Omission) -> OmissionFacts:
    verdict: Verdict = "not enough data" if omission.blocks_a_pass else "not assessed"
    return {"id": omission.id, "title": omission.title, "verdict": verdict, "reason": omission.reason}


def _describe(supply: Supply) -> SupplyFacts:
    events = supply.settings[0]["events"]
    return {
        "nominal_voltage": supply.nominal_voltage,
        "nominal_frequency": supply.nominal_frequency,
        "wiring": supply.wiring,
        "channels": [*supply.voltages, *supply.currents],
        "source": next(iter(supply.sources), "unknown"),
        "simulated": "simulator" in supply.sources,
        "measured_by": supply.versions,
        "changes": supply.changes,
        "thresholds": {
            "sag_pct": events["sag_pct"],
            "swell_pct": events["swell_pct"],
            "interruption_pct": events["interruption_pct"],
            "hysteresis_pct": events["hysteresis_pct"],
            "reference": events["reference"],
        },
    }


def _coverage(history: History, timeline: Series, period: Span) -> CoverageFacts:
    def share(mask: Mask | slice) -> float:
        return min(100.0, round(100 * float(np.sum(timeline.measured_s[mask])) / period.length_s, 6))

    stored = sum(1 for _ in history.records(TEN_MINUTES, *period, spectra=False))
    return {
        "measured_pct": share(slice(None)),
        "flagged_pct": share(timeline.flagged("event")),
        "partial_pct": share(~timeline.whole),
        "clipped_pct": share(timeline.flagged("clipped")),
        "unsynced_pct": share(timeline.flagged("unsynced")),
        "repeated_values": stored - sum(1 for _ in history.values(TEN_MINUTES, *period)),
        "gaps": [
            {"time": gap["time"], "duration_s": gap["duration_s"], "cause": gap["cause"]}
            for gap in history.gaps(*period)
        ],
    }
