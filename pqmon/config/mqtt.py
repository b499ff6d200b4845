"""[mqtt]: the settings of `pqmon mqtt`."""

import ipaddress
import re
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from pqmon.config.base import Section

Text = Annotated[str, Field(min_length=1, max_length=4096)]

_HOST_NAME = re.compile(r"[\w-]{1,63}(\.[\w-]{1,63})*\.?", re.ASCII)
_TOPIC_LEVELS = re.compile(r"(?!\$)[^/+#]+(/[^/+#]+)*")


class MqttSettings(Section):
    host: str = "localhost"
    port: Annotated[int, Field(ge=1, le=65535)] | None = None
    """1883, or 8883 with `tls`."""
    protocol: Literal["5", "3.1.1"] = "5"
    client_id: Text | None = None
    username: Text | None = None
    password_file: Text | None = None

    tls: bool = False
    ca_file: Text | None = None
    certificate_file: Text | None = None
    key_file: Text | None = None

    prefix: Text = "pqmon"
    topics: Annotated[tuple[Text, ...], Field(min_length=1)] = ("event", "incident", "aggregate", "status")
    cursor_file: Text | None = None
    """`mqtt-cursor.json` in the store's directory unless given."""
    home_assistant: bool = False
    discovery_prefix: Text = "homeassistant"

    @field_validator("protocol", mode="before")
    @classmethod
    def _needs_no_quotes(cls, protocol: object) -> object:
        return "5" if protocol == 5 else protocol

    @field_validator("prefix", "discovery_prefix")
    @classmethod
    def _is_topic(cls, prefix: str) -> str:
        if not (_TOPIC_LEVELS.fullmatch(prefix) and prefix.isprintable()):
            raise ValueError(
                'use topic levels without + or #, and no / or $ at an end, such as "plant/power"'
            )
        return prefix

    @field_validator("client_id", "username")
    @classmethod
    def _is_printable(cls, text: str | None) -> str | None:
        if text and not text.isprintable():
            raise ValueError("use printable characters only")
        return text

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        faults = []
        if not _is_host(self.host):  # not repeated, since a URL may hold a password
            faults.append(
                "host is no name or address; give it without scheme, user or port, as in example.org"
            )
        for key, needed in (
            ("password_file", "username"),
            ("ca_file", "tls"),
            ("certificate_file", "tls"),
            ("key_file", "certificate_file"),
        ):
            if getattr(self, key) and not getattr(self, needed):
                faults.append(f"{key} has no effect without {needed}; set {needed}, or remove {key}")
        if faults:
            raise ValueError("\n".join(faults))
        return self


def _is_host(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return _HOST_NAME.fullmatch(host) is not None
    return True
