"""[report]: the settings of `pqmon report`."""

from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from pqmon.config.base import Positive, Section

Standard = Literal["en50160", "en50160-2010", "en50160-2019", "ieee519", "ieee519-2014", "ieee519-2022"]


class ReportSettings(Section):
    standard: Standard | None = None
    """EN 50160 on a 50 Hz grid and IEEE 519 on a 60 Hz one, unless given."""
    bus_voltage: Positive | None = None
    """Between lines, in volts. It picks the table of limits, and follows from [grid] unless given."""
    short_circuit_current: Positive | None = None
    island: bool = False
    flagged: Literal["exclude", "include"] = "exclude"
    min_coverage_pct: Annotated[float, Field(ge=50, le=100)] = 95.0
    time_zone: str = "UTC"
    details: dict[str, str] = Field(default_factory=dict)
    """Labels and texts for the first page."""

    @field_validator("time_zone")
    @classmethod
    def _is_known(cls, name: str) -> str:
        try:
            if name != "UTC":  # which needs no time zone database
                ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise ValueError("use a name from `timedatectl list-timezones`, such as Europe/Berlin") from None
        return name
