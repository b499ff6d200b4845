"""[modbus]: the settings of `pqmon modbus`."""

from typing import Annotated

from pydantic import Field

from pqmon.config.base import Section
from pqmon.config.web import OwnHost


class ModbusSettings(Section):
    host: OwnHost = "127.0.0.1"
    port: Annotated[int, Field(ge=0, le=65535)] = 502
    """0 lets the system pick a free one."""
