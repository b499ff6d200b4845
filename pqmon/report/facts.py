"""The facts of a report, which are also its JSON. `docs/report.md` gives their meaning."""

from typing import Literal, TypedDict

from pqmon.records import Flag
from pqmon.records.incidents import Cause, Direction, Severity

Verdict = Literal["pass", "fail", "not enough data", "not assessed"]
Bound = Literal["upper", "lower"]
Unrated = Literal["tihd_pct", "tihd_max_pct", "thd_max_pct"]
"""Quantities for which neither standard has a limit."""
QuantityName = Literal[
    "frequency", "voltage", "flicker", "unbalance", "signalling", "harmonic", "thd", "tdd", Unrated
]
Reference = Literal["nominal", "fundamental", "demand current"]
EventClass = Literal["sag", "swell", "short interruption", "long interruption", "undervoltage", "overvoltage"]


class Assessment(TypedDict):
    """One channel in one window."""

    channel: str | None
    start: float
    end: float
    verdict: Verdict
    reason: str | None
    measured: float | None
    within_pct: float | None
    coverage_pct: float
    expected: int
    counted: int
    outside: int
    flagged: int
    flagged_outside: int
    fails_only_with_flagged: bool


class ClauseFacts(TypedDict):
    id: str
    title: str
    quantity: QuantityName
    relative_to: Reference | None
    order: int | None
    verdict: Verdict
    reason: str | None
    unit: str
    bound: Bound
    limit: float
    percentile: float
    interval_s: float
    window_s: float
    measured: float | None
    channel: str | None
    within_pct: float | None
    coverage_pct: float
    assessments: list[Assessment]


class OmissionFacts(TypedDict):
    id: str
    title: str
    verdict: Verdict
    reason: str


class PeriodFacts(TypedDict):
    start: float
    end: float
    time_zone: str


class ThresholdFacts(TypedDict):
    sag_pct: float
    swell_pct: float
    interruption_pct: float
    hysteresis_pct: float
    reference: str


class SettingChange(TypedDict):
    time: float
    key: str
    before: object
    after: object


class SupplyFacts(TypedDict):
    nominal_voltage: float
    nominal_frequency: int
    wiring: str
    channels: list[str]
    source: str
    simulated: bool
    measured_by: list[str]
    thresholds: ThresholdFacts
    changes: list[SettingChange]


class MethodFacts(TypedDict):
    flagged: str
    min_coverage_pct: float
    max_flagged_pct: float
    thd_order: int


class GapFacts(TypedDict):
    time: float
    duration_s: float
    cause: str


class CoverageFacts(TypedDict):
    measured_pct: float
    flagged_pct: float
    partial_pct: float
    clipped_pct: float
    unsynced_pct: float
    repeated_values: int
    gaps: list[GapFacts]


class EventFacts(TypedDict):
    id: str
    time: float
    kind: EventClass
    phases: list[str]
    magnitude_pct: float
    duration_s: float
    recovered_after_s: float
    cut_short: bool
    cell: str | None
    itic: str | None
    flags: list[Flag]


class OtherEvent(TypedDict):
    id: str
    time: float
    kind: str
    name: str
    phases: list[str]
    magnitude_pct: float
    size: str
    duration_s: float
    cut_short: bool


class EventTables(TypedDict):
    counts: dict[str, int]
    sag_table: dict[str, int]
    swell_table: dict[str, int]
    others: list[OtherEvent]
    list: list[EventFacts]


class IncidentFacts(TypedDict):
    id: str
    time: float
    severity: Severity
    direction: Direction | None
    cause: Cause | None
    text: str


class IncidentTables(TypedDict):
    count: int
    by_cause: dict[str, dict[str, int]]
    list: list[IncidentFacts]


class Sarfi(TypedDict):
    below_pct: int
    count: int
    per_30_days: float | None


class Facts(TypedDict):
    schema: int
    version: str
    created: float
    site: str
    details: dict[str, str]
    standard: str
    limits_for: str
    verdict: Verdict
    period: PeriodFacts
    supply: SupplyFacts
    method: MethodFacts
    coverage: CoverageFacts
    clauses: list[ClauseFacts]
    omitted: list[OmissionFacts]
    highest: dict[Unrated, dict[str, float | None]]
    events: EventTables
    incidents: IncidentTables
    sarfi: list[Sarfi]
    notes: list[str]
