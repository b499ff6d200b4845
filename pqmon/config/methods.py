"""The settings of the stages that are off by default."""

from typing import Annotated

from pydantic import Field, field_validator

from pqmon.config.base import Section


class ObserverSettings(Section):
    enabled: bool = False
    orders: tuple[Annotated[int, Field(ge=1, le=50, strict=True)], ...] = (1, 3, 5, 7, 9, 11, 13)
    """DC and the fundamental are observed whether listed or not."""
    error_gain: Annotated[float, Field(ge=1000, le=100_000)] = 10_000.0
    """The paper's L0."""
    coefficient_gain: Annotated[float, Field(ge=100_000, le=10_000_000)] = 3_000_000.0
    """The paper's La and Lb."""

    @field_validator("orders")
    @classmethod
    def _with_a_harmonic(cls, orders: tuple[int, ...]) -> tuple[int, ...]:
        if max(orders, default=1) == 1:
            raise ValueError("use at least one order from 2 to 50, such as [3, 5, 7]")
        return tuple(sorted({1, *orders}))


class FourierSettings(Section):
    enabled: bool = False


class NotchSettings(Section):
    enabled: bool = False
    bandwidth_pct: Annotated[float, Field(ge=10, le=40)] = 26.0
    """Between the filters' passband edges, in % of the fundamental frequency."""
