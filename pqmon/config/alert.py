"""[alert]: the settings of `pqmon alert`."""

from typing import Annotated, Literal

from pydantic import Field, SecretStr, field_validator

from pqmon.config.base import Section
from pqmon.config.mqtt import Text


class AlertSettings(Section):
    urls: tuple[SecretStr, ...] = ()
    urls_file: Text | None = None
    min_severity: Literal["info", "warning", "critical"] = "warning"
    max_per_hour: Annotated[int, Field(ge=2, le=3600)] = 12
    cursor_file: Text | None = None
    """`alert-cursor.json` in the store's directory unless given."""

    @field_validator("urls", mode="before")
    @classmethod
    def _one_needs_no_brackets(cls, urls: object) -> object:
        return [urls] if isinstance(urls, str) else urls
