"""`event.*`: their fields, and the table of their kinds."""

from dataclasses import dataclass
from typing import Literal, NotRequired, TypedDict

from pqmon.records.header import Header

EventTopic = Literal[
    "event.interruption",
    "event.sag",
    "event.swell",
    "event.transient",
    "event.transient_storm",
    "event.rvc",
    "event.harmonic_distortion",
    "event.interharmonic_distortion",
    "event.frequency",
    "event.phase_jump",
    "event.unbalance",
    "event.overcurrent",
]


class EventDetail(TypedDict, total=False):
    """The fields that only some kinds of event have."""

    itic: Literal["no interruption", "no damage", "prohibited"] | None
    semi_f47: Literal["ride through", "outside", "not covered"] | None
    beyond_s: float
    beyond_spans_s: list[list[float]]
    within: str | None
    steady_change_pct: float | None
    extreme_hz: float
    rocof_hz_per_s: float | None
    jump_deg: float
    highest_a: float
    peak_v: float
    oscillation_hz: float | None
    count: int
    worst_time: float


class EventProgress(EventDetail):
    """The fields of an event in progress that may have changed since its `start` message."""

    phases: list[str]
    magnitude_pct: float


class EventBody(EventDetail):
    id: str
    state: Literal["start", "end"]
    incident: str
    phases: list[str]
    magnitude_pct: float
    category: str | None


class EventRecord(Header, EventBody):
    topic: EventTopic
    capture: NotRequired[str | None]


@dataclass(frozen=True)
class EventKind:
    topic: EventTopic
    name: str
    size: str
    """How `magnitude_pct`, as {size}, reads after the name."""
    story: str
    """What happened, as a sentence. It may name {phases}, {size} and any field of the event."""
    rms: bool = False
    """Judged on Urms(1/2): its magnitude is 100 when all is well, and it has a place on ITIC."""
    countable: bool = True
    """Whether its name takes a number; if not, there are "2 periods of" it."""
    standing: bool = False
    """A state of the supply, judged on 3 s values: it shares no incident with a sudden event."""

    @property
    def key(self) -> str:
        return self.topic.removeprefix("event.")


# The gravest first.
_KINDS = (
    EventKind(
        "event.interruption",
        "Interruption",
        "down to {size} % of nominal",
        "The supply failed, and {phases} fell to {size} % of nominal",
        rms=True,
    ),
    EventKind(
        "event.sag",
        "Sag",
        "down to {size} % of nominal",
        "The voltage on {phases} fell to {size} % of nominal",
        rms=True,
    ),
    EventKind(
        "event.swell",
        "Swell",
        "up to {size} % of nominal",
        "The voltage on {phases} rose to {size} % of nominal",
        rms=True,
    ),
    EventKind(
        "event.frequency",
        "Frequency deviation",
        "to {extreme_hz:.2f} Hz",
        "The frequency went to {extreme_hz:.2f} Hz, {size} % from nominal",
    ),
    EventKind(
        "event.overcurrent",
        "Overcurrent",
        "up to {highest_a:.1f} A",
        "The current on {phases} rose to {highest_a:.1f} A, {size} % of its limit",
    ),
    EventKind(
        "event.transient_storm",
        "Transient storm",
        "{count} counted, up to {size} % of nominal peak",
        "Spikes on {phases} came too fast to list: {count} counted, up to {size} % of the nominal peak",
    ),
    EventKind(
        "event.transient",
        "Transient",
        "{size} % of nominal peak",
        "A spike of {size} % of the nominal peak hit {phases}",
    ),
    EventKind(
        "event.phase_jump",
        "Phase jump",
        "by {jump_deg:+.1f} degrees",
        "The angle of the voltage on {phases} jumped by {jump_deg:+.1f} degrees",
    ),
    EventKind(
        "event.rvc",
        "Rapid voltage change",
        "by {size} % of nominal",
        "The voltage on {phases} changed abruptly by {size} % of nominal",
    ),
    EventKind(
        "event.unbalance",
        "Unbalance",
        "up to {size} %",
        "The unbalance between {phases} reached {size} %",
        countable=False,
        standing=True,
    ),
    EventKind(
        "event.harmonic_distortion",
        "Harmonic distortion",
        "THD up to {size} %",
        "Harmonics (THD) on {phases} reached {size} %",
        countable=False,
        standing=True,
    ),
    EventKind(
        "event.interharmonic_distortion",
        "Interharmonic distortion",
        "TIHD up to {size} %",
        "Interharmonics (TIHD) on {phases} reached {size} %",
        countable=False,
        standing=True,
    ),
)
EVENT_KINDS: dict[str, EventKind] = {kind.topic: kind for kind in _KINDS}


def kind_of(event: EventRecord) -> EventKind:
    """A later pqmon may send a kind that this one does not know."""
    topic = event["topic"]
    return EVENT_KINDS.get(topic) or EventKind(
        topic, "Event", "{size} %", "An event on {phases} reached {size} %"
    )


def beyond_s(event: EventRecord) -> float:
    """How long it was really beyond its threshold. Hysteresis can make `duration_s` far longer."""
    return event.get("beyond_s", event["duration_s"])


def beyond_spans(event: EventRecord) -> list[tuple[float, float]]:
    """From when to when it was really beyond its threshold, in Unix seconds."""
    spans = event.get("beyond_spans_s", [[0.0, event["duration_s"]]])
    return [(event["time"] + offset_s, event["time"] + offset_s + length_s) for offset_s, length_s in spans]


def excursion_pct(event: EventRecord) -> float:
    """How far from normal it went: of two events of one kind, the worse has more."""
    return abs(event["magnitude_pct"] - 100 * kind_of(event).rms)
