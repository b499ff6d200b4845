"""[web]: the settings of `pqmon web`."""

import ipaddress
import re
from typing import Annotated

from pydantic import AfterValidator, Field, field_validator

from pqmon.config.base import Section
from pqmon.config.passwords import read_password_file

_NAME = re.compile(r"[\w-]{1,63}(\.[\w-]{1,63})*", re.ASCII)


def is_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True


def _checked_host(host: str) -> str:
    if not (is_address(host) or _NAME.fullmatch(host)):
        raise ValueError("use an address of this machine without a port, or 0.0.0.0 for all of them")
    return host


OwnHost = Annotated[str, AfterValidator(_checked_host)]


class WebSettings(Section):
    host: OwnHost = "127.0.0.1"
    port: Annotated[int, Field(ge=0, le=65535)] = 8556
    """0 lets the system pick a free one."""
    allowed_hosts: tuple[str, ...] = ()
    """Names that a request may ask for, besides addresses, localhost and this machine's own name."""
    password_file: Annotated[str, Field(min_length=1, max_length=4096)] | None = None

    def read_password(self) -> bytes | None:
        return read_password_file("web.password_file", self.password_file) if self.password_file else None

    @field_validator("allowed_hosts")
    @classmethod
    def _are_names(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        if not all(name == "*" or _NAME.fullmatch(name) for name in names):
            raise ValueError('use names without scheme or port, such as ["power.example.org"], or ["*"]')
        return names
