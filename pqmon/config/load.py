"""Reads a config file and applies overrides."""

import tomllib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from pqmon.config.model import Config
from pqmon.errors import ConfigError


def load_config(
    path: str | PathLike[str] | None = None, overrides: Mapping[str, Any] | None = None
) -> Config:
    """Read a TOML file, or start from the defaults without one.

    `overrides` maps dotted keys to values, such as `{"events.sag_pct": 85}`.
    """
    tables = tomllib.loads(Path(path).read_text()) if path is not None else {}
    for key, value in (overrides or {}).items():
        *parents, leaf = key.split(".")
        table = tables
        for parent in parents:
            table = table.setdefault(parent, {})
        table[leaf] = value
    if "source" in tables:
        tables["source"].setdefault("type", "simulator")
    try:
        return Config.model_validate(tables)
    except ValidationError as error:
        raise ConfigError(str(error)) from None
