"""Reads a period from the store, one window at a time, and puts the report together."""

import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import get_args

import numpy as np

from pqmon import standards
from pqmon.config import Config
from pqmon.report import quantities
from pqmon.report.clauses import Clause, Omission, Rules, rules_for
from pqmon.report.events import PeriodEvents, count_cells
from pqmon.report.facts import (
    Assessment,
    CoverageFacts,
    EventClass,
    EventTables,
    Facts,
    OmissionFacts,
    SupplyFacts,
    Verdict,
)
from pqmon.report.judge import MAX_FLAGGED_PCT, assess, conclude, worst_verdict
from pqmon.report.notes import write_notes
from pqmon.report.period import WEEK_S, Span, choose_period, windows
from pqmon.report.quantities import Quantity
from pqmon.report.screening import Screen
from pqmon.report.series import (
    FREQUENCY,
    SHORT,
    TEN_MINUTES,
    Mask,
    Series,
    measured_intervals,
    stored_values,
)
from pqmon.report.supply import Supply, read_supply
from pqmon.report.trends import Trend
from pqmon.store import StoreReader
from pqmon.version import __version__

SCHEMA = 1
_SHORT_PERIOD_S = 4 * 3600  # up to this, the charts show 3 s values

Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class Report:
    facts: Facts
    """The JSON report."""
    trends: dict[str, Trend]
    """By the name of their quantity."""
    timeline: Series
    """The times and flags of all that was measured in the period."""


def build_report(
    config: Config, since: float | None = None, until: float | None = None, progress: Progress | None = None
) -> Report:
    """`progress` is told how many of how many windows are done. Raises InputError if nothing is stored."""
    store = StoreReader(config)
    period = choose_period(store, since, until)
    supply = read_supply(store, config, period)
    rules = rules_for(supply, config.report, period)
    events = PeriodEvents(store, period)
    trends = _choose_trends(supply, rules, period)
    assessments = _Pass(store, config, supply, events, period).run(rules.clauses, trends, progress)
    clauses = [conclude(each, assessments[each.id]) for each in rules.clauses]
    omitted = [_omitted(each) for each in rules.omissions]
    timeline = Series(TEN_MINUTES, measured_intervals(store, period), (), False)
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
        "coverage": _coverage(timeline, events, period),
        "clauses": clauses,
        "omitted": omitted,
        "events": _tabulate(events),
        "notes": [],
    }
    facts["notes"] = write_notes(facts, rules, supply, config)
    return Report(facts, {each.quantity.name: each for each in trends}, timeline)


@dataclass(frozen=True)
class _Pass:
    """One pass over the store. It holds one window of one topic in memory at a time."""

    store: StoreReader
    config: Config
    supply: Supply
    events: PeriodEvents
    period: Span

    def run(
        self, clauses: list[Clause], trends: list[Trend], progress: Progress | None
    ) -> dict[str, list[Assessment]]:
        lengths = {each.topic: float(WEEK_S) for each in trends} | {c.topic: c.window_s for c in clauses}
        work = [
            (topic, each) for topic, length_s in lengths.items() for each in windows(self.period, length_s)
        ]
        assessments: dict[str, list[Assessment]] = defaultdict(list)
        least_pct = self.config.report.min_coverage_pct
        for done, (topic, window) in enumerate(work):
            if progress:
                progress(done, len(work))
            judged = [each for each in clauses if each.topic == topic]
            drawn = [each for each in trends if each.topic == topic]
            series, screen = self._load(
                topic, window, [c.quantity for c in judged] + [t.quantity for t in drawn]
            )
            for clause in judged:
                screened = screen.sort(clause.quantity)
                for channel in clause.quantity.channels:
                    assessments[clause.id].append(
                        assess(clause, series, screened, channel, window, least_pct)
                    )
            for trend in drawn:
                trend.add(series, screen.sort(trend.quantity))
            del series, screen  # a day of 3 s values is 70 MB, so it goes before the next is read
        return assessments

    def _load(self, topic: str, window: Span, wanted: list[Quantity]) -> tuple[Series, Screen]:
        spectra = any(each.needs_spectra for each in wanted)
        channels = {*self.supply.voltages, *(name for each in wanted for name in each.channels if name)}
        series = Series(
            topic, stored_values(self.store, topic, window, self.period, spectra), channels, spectra
        )
        include = self.config.report.flagged == "include"
        return series, Screen(series, self.supply, self.events, include_flagged=include)


def _choose_trends(supply: Supply, rules: Rules, period: Span) -> list[Trend]:
    usual = SHORT if period.length_s <= _SHORT_PERIOD_S else TEN_MINUTES
    chosen = {"voltage": Trend(quantities.voltage(supply), usual, period)}
    for clause in rules.clauses:
        name = clause.quantity.name
        if name == "frequency":
            chosen[name] = Trend(quantities.frequency(), FREQUENCY, period)
        elif name != "harmonic" and name not in chosen:
            chosen[name] = Trend(
                clause.quantity, usual if clause.topic == TEN_MINUTES else clause.topic, period
            )
    return list(chosen.values())


def _omitted(omission: Omission) -> OmissionFacts:
    verdict: Verdict = "not enough data" if omission.blocks_a_pass else "not assessed"
    return {"id": omission.id, "title": omission.title, "verdict": verdict, "reason": omission.reason}


def _describe(supply: Supply) -> SupplyFacts:
    events = supply.settings[-1]["events"]
    return {
        "nominal_voltage": supply.nominal_voltage,
        "nominal_frequency": supply.nominal_frequency,
        "wiring": supply.wiring,
        "channels": [*supply.voltages, *supply.currents],
        "source": supply.settings[-1]["source"]["type"],
        "simulated": supply.simulated,
        "measured_by": supply.versions,
        "thresholds": {
            "sag_pct": events["sag_pct"],
            "swell_pct": events["swell_pct"],
            "interruption_pct": events["interruption_pct"],
            "hysteresis_pct": events["hysteresis_pct"],
            "reference": events["reference"],
        },
    }


def _coverage(timeline: Series, events: PeriodEvents, period: Span) -> CoverageFacts:
    def share(mask: Mask | slice) -> float:
        return min(100.0, round(100 * float(np.sum(timeline.measured_s[mask])) / period.length_s, 6))

    return {
        "measured_pct": share(slice(None)),
        "flagged_pct": share(timeline.flagged("event")),
        "partial_pct": share(~timeline.whole),
        "clipped_pct": share(timeline.flagged("clipped")),
        "unsynced_pct": share(timeline.flagged("unsynced")),
        "repeated_values": timeline.repeats,
        "gaps": [
            {"time": gap["time"], "duration_s": gap["duration_s"], "cause": gap["cause"]}
            for gap in events.gaps
        ],
    }


def _tabulate(events: PeriodEvents) -> EventTables:
    entries = events.classified()
    kinds = get_args(EventClass)
    counts = {kind.replace(" ", "_"): sum(each["kind"] == kind for each in entries) for kind in kinds}
    return {
        "counts": counts | events.others,
        "sag_table": count_cells(entries, standards.DIP_ROWS, standards.DIP_COLUMNS_S),
        "swell_table": count_cells(entries, standards.SWELL_ROWS, standards.SWELL_COLUMNS_S),
        "list": entries,
    }
