"""[acquisition] and [log]: how the daemon itself runs."""

from typing import Annotated, Literal

from pydantic import Field

from pqmon.config.base import Section


class AcquisitionSettings(Section):
    buffer_s: Annotated[float, Field(ge=0.5, le=120)] = 10.0
    """How far the analysis may fall behind a live source before samples are lost."""
    timeout_s: Annotated[float, Field(ge=0.5, le=600)] = 3.0
    """A live source that sends nothing for this long is reopened."""
    digital_silence: Literal["gap", "voltage"] = "gap"
    """What exact zeros from a sound card stand for: no data, or no voltage."""


class LogSettings(Section):
    level: Literal["debug", "info", "warning", "error"] = "info"
