"""The settings of the analyzer's default stages, and the event thresholds."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from pqmon.config.base import Positive, Section

Percent = Annotated[float, Field(gt=0, lt=100)]
Hysteresis = Annotated[float, Field(ge=0, le=20)]


class TrackerSettings(Section):
    enabled: bool = True
    damping: Annotated[float, Field(ge=0.1, le=1)] = 0.34
    fll_gain: Annotated[float, Field(ge=0, le=100)] = 55.0
    """The paper's λ, divided by the nominal angular frequency."""
    cutoff_hz: Annotated[float, Field(ge=0.5, le=25)] = 5.0


class SegmentSettings(Section):
    enabled: bool = True
    method: Literal["phase-following", "sequential", "non-iterative", "iterative"] = "phase-following"


class WindowSettings(Section):
    enabled: bool = True
    thd_order: Annotated[int, Field(ge=2, le=50)] = 40
    signalling_hz: Annotated[float, Field(ge=100, le=3000)] | None = None
    high_bands: bool = False


class FlickerSettings(Section):
    enabled: bool = True
    lamp: Literal[120, 230] | None = None


class WaveformSettings(Section):
    enabled: bool = True


class EventSettings(Section):
    sag_pct: Percent = 90.0
    swell_pct: Annotated[float, Field(gt=100, le=300)] = 110.0
    interruption_pct: Percent = 10.0
    hysteresis_pct: Hysteresis = 2.0
    reference: Literal["nominal", "sliding"] = "nominal"
    rvc_pct: Annotated[float, Field(ge=0.5, le=20)] = 5.0
    rvc_hysteresis_pct: Hysteresis | None = None
    """Half of `rvc_pct` unless given."""
    transient_pct: Annotated[float, Field(ge=1, le=1000)] = 10.0
    thd_pct: Positive = 8.0
    tihd_pct: Positive = 2.0
    distortion_hysteresis_pct: Annotated[float, Field(ge=0, le=50)] = 10.0
    """In % of `thd_pct` and `tihd_pct`: by default THD must fall to 7.2 % for its event to end."""
    frequency_pct: Annotated[float, Field(ge=0.1, le=100)] = 1.0
    phase_jump_deg: Annotated[float, Field(ge=2, le=360)] = 10.0
    unbalance_pct: Annotated[float, Field(ge=0.1, le=100)] = 3.0
    overcurrent_a: Positive | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        faults = []
        if self.interruption_pct >= self.sag_pct:
            faults.append(
                f"interruption_pct is {self.interruption_pct:g}; use a value below sag_pct ({self.sag_pct:g})"
            )
        room = min(100 - self.sag_pct, self.swell_pct - 100)
        if self.hysteresis_pct >= room:
            faults.append(
                f"hysteresis_pct is {self.hysteresis_pct:g}; use a value below {room:g}, "
                "or an event would not end at nominal voltage"
            )
        if self.rvc_hysteresis_pct is not None and self.rvc_hysteresis_pct >= self.rvc_pct:
            faults.append(
                f"rvc_hysteresis_pct is {self.rvc_hysteresis_pct:g}; "
                f"use a value below rvc_pct ({self.rvc_pct:g})"
            )
        if faults:
            raise ValueError("\n".join(faults))
        return self
