"""[grid] and [channels]: what is measured, and which input carries it."""

from collections.abc import Collection
from typing import Annotated, Literal, get_args

from pydantic import Field, field_validator

from pqmon.config.base import Positive, Section

Role = Literal["U1", "U2", "U3", "UN", "I1", "I2", "I3", "IN"]
Wiring = Literal["single-phase", "split-phase", "wye", "delta"]
ROLES: tuple[Role, ...] = get_args(Role)
PHASE_VOLTAGES: tuple[Role, ...] = ("U1", "U2", "U3")


class Grid(Section):
    nominal_voltage: Positive = 230.0
    nominal_frequency: Literal[50, 60] = 50
    wiring: Wiring | None = None
    demand_current: Positive | None = None
    """IEEE 519's maximum demand current, in amperes. TDD needs it."""


class Channel(Section):
    input: Annotated[int, Field(ge=1, strict=True)] | str | None = None
    scale: float = 1.0
    offset: float = 0.0
    phase_deg: Annotated[float, Field(ge=-180, le=180)] = 0.0
    """Added to the fundamental's measured angle."""
    delay_s: Annotated[float, Field(ge=-0.001, le=0.001)] = 0.0
    """How late the signal reaches the samples; corrects the angle of every order."""

    @field_validator("scale")
    @classmethod
    def _not_zero(cls, scale: float) -> float:
        if scale == 0:
            raise ValueError("use the volts or amperes that a raw value of 1 stands for")
        return scale


def unit_of(role: str) -> str:
    return "V" if role.startswith("U") else "A"


def derived_voltage(grid: Grid, roles: Collection[str]) -> Role | None:
    """The line voltage that a delta with two measured ones lacks. The three sum to zero."""
    missing = [role for role in PHASE_VOLTAGES if role not in roles]
    return missing[0] if grid.wiring == "delta" and len(missing) == 1 else None


def wiring_of(grid: Grid, roles: Collection[str]) -> Wiring:
    """The configured wiring, or the one that the number of phase voltages suggests."""
    by_count: tuple[Wiring, ...] = ("single-phase", "single-phase", "split-phase", "wye")
    return grid.wiring or by_count[sum(role in roles for role in PHASE_VOLTAGES)]
