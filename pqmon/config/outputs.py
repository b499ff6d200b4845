"""[publish] and [store]: where records go."""

import re
from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from pqmon.config.base import Positive, Section

ENDPOINT_RULE = "use tcp://HOST:PORT or ipc://PATH, such as tcp://127.0.0.1:5556"
_ENDPOINT = re.compile(r"tcp://(?:[\w.*-]+|\[[\w:.%]+\]):(?P<port>\d{1,5}|\*)|ipc://[^\0]+", re.ASCII)


def is_endpoint(text: str) -> bool:
    match = _ENDPOINT.fullmatch(text)
    return match is not None and (match["port"] in (None, "*") or int(match["port"]) <= 65535)


class PublishSettings(Section):
    endpoint: str = "tcp://127.0.0.1:5556"
    catch_up_endpoint: str | None = None
    """Follows from `endpoint` unless given."""
    secret_key_file: Annotated[str, Field(min_length=1)] | None = None
    """Turns on CURVE encryption for both sockets."""
    allowed_clients: tuple[str, ...] = ()
    """Public keys, or the files that hold them."""

    @field_validator("endpoint", "catch_up_endpoint")
    @classmethod
    def _is_endpoint(cls, endpoint: str | None) -> str | None:
        if endpoint is not None and not is_endpoint(endpoint):
            raise ValueError(ENDPOINT_RULE)
        return endpoint

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        faults = []
        if self.allowed_clients and self.secret_key_file is None:
            faults.append(
                "allowed_clients is set without secret_key_file, so anyone could connect; "
                "make a key with `pqmon keys server` and set secret_key_file"
            )
        if self.catch_up_endpoint == self.endpoint:
            faults.append(f"catch_up_endpoint is {self.endpoint!r}, the same as endpoint; use another port")
        if faults:
            raise ValueError("\n".join(faults))
        return self


class KeepDays(Section):
    """Days of measurement to keep, for captures and for each kind of stored record."""

    aggregate_3s: Positive = 7.0
    frequency: Positive = 400.0
    aggregate_10min: Positive = 400.0
    aggregate_2h: Positive = 3660.0
    event: Positive = 3660.0
    capture: Positive = 400.0


class StoreSettings(Section):
    directory: Annotated[str, Field(min_length=1)] | None = None
    max_size_mb: Annotated[float, Field(ge=5)] = 4000.0
    keep_days: KeepDays = Field(default_factory=KeepDays)
    capture_mb_per_day: Annotated[float, Field(ge=0)] = 100.0
    """0 turns captures off."""
    waveform_mb: Annotated[float, Field(ge=0)] = 0.0
    """Room for the rolling record of every sample, beside `max_size_mb`. 0 turns it off."""

    @model_validator(mode="after")
    def _has_a_place(self) -> Self:
        if self.waveform_mb and self.directory is None:
            raise ValueError(
                "waveform_mb is set without directory, so no sample would be kept; set directory"
            )
        return self
