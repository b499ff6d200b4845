"""[acquisition] and [log]: how the daemon itself runs."""

from typing import Annotated, Literal

from pydantic import Field

from pqmon.config.base import Section


class AcquisitionSettings(Section):
    buffer_s: Annotated[float, Field(ge=0.5, le=120)] = 10.0


class LogSettings(Section):
    level: Literal["debug", "info", "warning", "error"] = "info"
