"""`incident.summary`: what happened in an incident, and on whose side."""

from typing import Literal, TypedDict, get_args

from pqmon.records.header import Header

Severity = Literal["info", "warning", "critical"]
Direction = Literal["upstream", "downstream"]
Cause = Literal[
    "fault", "motor start", "transformer energising", "capacitor switching", "load change", "loss of supply"
]
SagType = Literal["A", "B", "C", "D", "E", "F", "G"]

SEVERITIES: tuple[Severity, ...] = get_args(Severity)
"""The mildest first."""
DIRECTIONS: tuple[Direction, ...] = get_args(Direction)
CAUSES: tuple[Cause, ...] = get_args(Cause)


class Grounds(TypedDict):
    reason: str
    """The rule that decided, or why none did, as a sentence."""
    figures: dict[str, float]


class Evidence(TypedDict):
    direction: Grounds
    cause: Grounds


class ChannelLevels(TypedDict):
    before_rms: float | None
    lowest_rms: float | None
    highest_rms: float | None
    after_rms: float | None


class IncidentBody(TypedDict):
    incident: str
    events: list[str]
    ongoing: bool
    severity: Severity
    direction: Direction | None
    cause: Cause | None
    evidence: Evidence
    sag_type: SagType | None
    phase_jump_deg: float | None
    load_change_pct: float | None
    channels: dict[str, ChannelLevels]
    text: str


class IncidentSummary(Header, IncidentBody):
    topic: Literal["incident.summary"]
