"""[source] with `type = "simulator"`."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from pqmon.config.base import Positive, SampleRate, Section

Share = Annotated[float, Field(ge=0, le=1000)]
Order = Annotated[int, Field(ge=2, le=200)]


def _for_each_phase(value: Any) -> Any:
    values = value if isinstance(value, list | tuple) else (value,) * 3
    if len(values) != 3:
        raise ValueError("give one number, or a list of three, one for each phase")
    return values


EachPhase = Annotated[tuple[Annotated[float, Field(ge=0, le=1e6)], ...], BeforeValidator(_for_each_phase)]

# kind: (default magnitude_pct, its lowest and highest value, default duration_s)
_KINDS = {
    "sag": (60.0, 0, 100, 0.2),
    "swell": (120.0, 100, 1000, 0.2),
    "interruption": (0.0, 0, 100, 1.0),
    "rvc": (7.0, -50, 50, 5.0),
    "fault": (60.0, 0, 100, 0.12),
    "motor_start": (85.0, 60, 100, 1.5),
    "transient": (50.0, -1000, 1000, 0.004),
    "harmonic_distortion": (10.0, 0, 1000, 9.0),
    "interharmonic_distortion": (4.0, 0, 1000, 9.0),
}


class Interharmonic(Section):
    frequency_hz: Positive
    magnitude_pct: Share


class Disturbance(Section):
    kind: Literal[
        "sag",
        "swell",
        "interruption",
        "rvc",
        "fault",
        "motor_start",
        "transient",
        "harmonic_distortion",
        "interharmonic_distortion",
    ]
    start_s: Annotated[float, Field(ge=0, le=1e9)]
    duration_s: Annotated[float, Field(gt=0, le=1e9)] | None = None
    magnitude_pct: float | None = None
    """The level that the voltage goes to, an RVC's drop, or the size of what is added."""
    phases: Annotated[tuple[Literal["U1", "U2", "U3"], ...], Field(min_length=1)] = ("U1", "U2", "U3")
    order: Order = 5
    frequency_hz: Positive | None = None
    """Of a transient's ringing or of an interharmonic."""
    side: Literal["upstream", "downstream"] | None = None
    """Of a fault, which is upstream by default, or of a motor, which is downstream."""

    @property
    def size(self) -> float:
        """`magnitude_pct` or the kind's default, as a fraction."""
        return (_KINDS[self.kind][0] if self.magnitude_pct is None else self.magnitude_pct) / 100

    @property
    def length_s(self) -> float:
        return self.duration_s or _KINDS[self.kind][3]

    @property
    def is_downstream(self) -> bool:
        return self.side == "downstream" if self.side else self.kind == "motor_start"

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        faults = []
        _, low, high, _ = _KINDS[self.kind]
        if not low <= 100 * self.size <= high:
            faults.append(
                f"magnitude_pct is {self.magnitude_pct:g}; for kind {self.kind} use {low} to {high}"
            )
        if self.order != 5 and self.kind != "harmonic_distortion":
            faults.append("order applies only to kind harmonic_distortion; remove it")
        if self.frequency_hz and self.kind not in ("transient", "interharmonic_distortion"):
            faults.append("frequency_hz applies only to transient and interharmonic_distortion; remove it")
        if self.side and self.kind not in ("fault", "motor_start"):
            faults.append("side applies only to fault and motor_start; remove it")
        if faults:
            raise ValueError("\n".join(faults))
        return self


class SimulatorSettings(Section):
    type: Literal["simulator"] = "simulator"
    sample_rate: SampleRate = 12_800.0
    speed: Annotated[float, Field(ge=0)] = 1.0
    """1 is real time; 0 is as fast as the analysis goes."""
    block_s: Annotated[float, Field(ge=0.001, le=1)] = 0.05
    seed: Annotated[int, Field(ge=0)] = 0

    frequency_hz: Annotated[float, Field(ge=30, le=90)] | None = None
    drift_hz: Annotated[float, Field(ge=0, le=10)] = 0.0
    """The frequency swings this far to either side, once in `drift_period_s`."""
    drift_period_s: Annotated[float, Field(ge=1)] = 120.0

    voltage_pct: EachPhase = (100.0, 100.0, 100.0)
    harmonics_pct: dict[Order, Share] = Field(default_factory=dict)
    interharmonics: tuple[Interharmonic, ...] = ()
    noise_pct: Share = 0.0
    flicker_pct: Annotated[float, Field(ge=0, le=100)] = 0.0
    """ΔV/V, from peak to peak."""
    flicker_hz: Annotated[float, Field(gt=0, le=45)] = 8.8
    flicker_shape: Literal["sine", "square"] = "sine"

    current_a: EachPhase | None = None
    current_lag_deg: Annotated[float, Field(ge=-180, le=180)] = 0.0
    current_harmonics_pct: dict[Order, Share] = Field(default_factory=dict)
    supply_ohm: Annotated[float, Field(ge=1e-6, le=1e6)] = 0.25
    """What a fault or a motor draws its current through."""

    disturbances: tuple[Disturbance, ...] = ()
    repeat_s: Annotated[float, Field(ge=0.1)] | None = None

    @model_validator(mode="after")
    def _script_fits(self) -> Self:
        end_s = max((each.start_s + each.length_s for each in self.disturbances), default=0.0)
        if self.repeat_s is not None and self.repeat_s < end_s:
            raise ValueError(
                f"repeat_s is {self.repeat_s:g}; use at least {end_s:g}, when the last disturbance ends"
            )
        return self
