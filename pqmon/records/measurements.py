"""`measurement.*` and `aggregate.*`. A body is what a stage makes; a record is a body under its header."""

from typing import Literal, NotRequired, TypedDict

from pqmon.records.header import Header

Orders = list[float | None]
"""Indexed by harmonic order."""


class ThdChannel(TypedDict):
    frequency_hz: float | None
    fundamental_rms: float | None
    thd_pct: float | None


class TrackerChannel(ThdChannel):
    thd_max_pct: float | None


class FourierChannel(ThdChannel):
    dc: float | None
    harmonics_rms: Orders
    harmonics_deg: Orders


class ObserverChannel(FourierChannel):
    residual_pct: float | None


class TrackerBody(TypedDict):
    channels: dict[str, TrackerChannel]


class TrackerRecord(Header, TrackerBody):
    topic: Literal["measurement.tracker"]


class NotchBody(TypedDict):
    channels: dict[str, ThdChannel]


class NotchRecord(Header, NotchBody):
    topic: Literal["measurement.notch"]


class FourierBody(TypedDict):
    channels: dict[str, FourierChannel]


class FourierRecord(Header, FourierBody):
    topic: Literal["measurement.fourier"]


class ObserverBody(TypedDict):
    channels: dict[str, ObserverChannel]


class ObserverRecord(Header, ObserverBody):
    topic: Literal["measurement.observer"]


class SegmentChannel(TypedDict):
    rms: float
    dc: float
    fundamental_rms: float
    harmonics_rms: Orders
    harmonics_deg: Orders
    thd_pct: float | None
    tihd_rms: float | None
    tihd_pct: float | None


class SegmentBody(TypedDict):
    frequency_hz: float | None
    channels: dict[str, SegmentChannel]


class SegmentRecord(Header, SegmentBody):
    topic: Literal["measurement.segment"]


class Unbalance(TypedDict):
    negative_pct: float | None
    zero_pct: float | None


class Power(TypedDict):
    active_w: float
    reactive_var: float
    apparent_va: float
    factor: float | None
    displacement_factor: float | None
    effective_va: NotRequired[float | None]
    effective_factor: NotRequired[float | None]


class EnergyCount(TypedDict):
    imported_wh: float
    exported_wh: float


class MeterChannel(TypedDict):
    """What windows and aggregates both give for a channel."""

    rms: float
    harmonics_rms: Orders
    interharmonics_rms: Orders
    thd_pct: float | None
    thdg_pct: float | None
    underdeviation_pct: NotRequired[float]
    overdeviation_pct: NotRequired[float]
    pinst: NotRequired[float | None]
    signalling_rms: NotRequired[float | None]
    bands_rms: NotRequired[list[float | None]]
    tdd_pct: NotRequired[float | None]


class MeterBody(TypedDict):
    frequency_hz: float | None
    unbalance: Unbalance | None
    power: dict[str, Power] | None
    energy: EnergyCount | None


class WindowChannel(MeterChannel):
    angle_deg: float | None


class WindowBody(MeterBody):
    channels: dict[str, WindowChannel]
    rotation: Literal["L1-L2-L3", "L1-L3-L2"] | None


class WindowRecord(Header, WindowBody):
    topic: Literal["measurement.window"]


class IntervalChannel(TypedDict):
    """What only aggregates give for a channel."""

    rms_min: float
    rms_max: float
    cycle_min: NotRequired[float | None]
    cycle_max: NotRequired[float | None]
    thd_max_pct: NotRequired[float | None]
    tihd_pct: NotRequired[float | None]
    tihd_max_pct: NotRequired[float | None]
    pst: NotRequired[float | None]
    plt: NotRequired[float | None]


class AggregateChannel(MeterChannel, IntervalChannel):
    pass


class AggregateBody(MeterBody):
    channels: dict[str, AggregateChannel]
    measured_s: float


AggregateTopic = Literal["aggregate.3s", "aggregate.10min", "aggregate.2h"]


class AggregateRecord(Header, AggregateBody):
    topic: AggregateTopic


class FrequencyBody(TypedDict):
    frequency_hz: float | None


class FrequencyRecord(Header, FrequencyBody):
    topic: Literal["measurement.frequency"]


class WaveformChannel(TypedDict):
    samples: list[float]


class WaveformBody(TypedDict):
    channels: dict[str, WaveformChannel]


class WaveformRecord(Header, WaveformBody):
    topic: Literal["measurement.waveform"]
