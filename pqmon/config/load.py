"""Reads a config file, applies overrides, and lists every fault at once."""

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from pqmon.config.channel_map import shared_input_faults, wiring_faults
from pqmon.config.faults import Fault, Key, printable, shown
from pqmon.config.model import Config
from pqmon.config.schema import Expected, Walk
from pqmon.config.toml_file import TomlFile
from pqmon.errors import ConfigError

_MAX_FAULTS_SHOWN = 50


def load_config(
    path: str | os.PathLike[str] | None = None, overrides: Mapping[str, Any] | None = None
) -> Config:
    """Read a TOML file, or start from the defaults without one.

    `overrides` maps dotted keys to values, such as `{"events.sag_pct": 85}`. A relative path in the
    file is taken from the file's directory, and one in `overrides` from the working directory.
    Raises ConfigError with one line for each fault.
    """
    file = TomlFile(Path(path)) if path is not None else None
    given = file.tables if file else {}
    overrides = overrides or {}
    faults = [fault for name, value in overrides.items() for fault in _override(given, name, value)]
    overridden = [tuple(name.split(".")) for name in overrides]

    def from_file(key: Key) -> bool:
        return not any(key[: len(each)] == each for each in overridden)

    def resolve_path(key: Key, text: str) -> str:
        text = os.path.expanduser(text)  # noqa: PTH111 - Path.expanduser raises for an unknown user
        return str(file.path.absolute().parent / text) if file and from_file(key) else text

    walk = Walk(resolve_path)
    tables = walk.visit((), given, Config)
    config, faults = _validate(tables, walk.expected, faults + walk.faults)
    faults += _channel_faults(tables, faults)
    if config is None or faults:
        lines = file.key_lines() if file else {}
        placed = [(_line_of(each.key, lines) if from_file(each.key) else 0, each) for each in faults]
        placed.sort(key=lambda pair: pair[0])
        report = [f"{path}:{line}: {fault}" if line else str(fault) for line, fault in placed]
        if len(report) > _MAX_FAULTS_SHOWN:
            report[_MAX_FAULTS_SHOWN:] = [f"and {len(report) - _MAX_FAULTS_SHOWN} more faults"]
        raise ConfigError("\n".join(report))
    if isinstance(given.get("source"), Mapping) and "type" not in given["source"]:
        config.source.model_fields_set.discard("type")  # the walk put it there
    return config


def _override(tables: dict[str, Any], name: str, value: Any) -> Iterator[Fault]:
    *parents, leaf = name.split(".")
    for depth, parent in enumerate(parents, start=1):
        inner = tables.get(parent, {})
        if not isinstance(inner, Mapping):
            holder = printable(".".join(parents[:depth]))
            yield Fault(
                (*parents, leaf), f"cannot be set, as {holder} is not a table; set {holder} as a whole"
            )
            return
        tables[parent] = dict(inner)  # a copy, since it may be the caller's
        tables = tables[parent]
    tables[leaf] = value


def _validate(
    tables: dict[str, Any], expected: dict[Key, Expected], faults: list[Fault]
) -> tuple[Config | None, list[Fault]]:
    """A section checks its keys against each other only when each is good, so drop bad ones and go on."""
    while True:
        try:
            return Config.model_validate(tables), faults
        except ValidationError as error:
            found = [each for detail in error.errors() for each in _explain(detail, tables, expected)]
        new: dict[Key | Fault, Fault] = {}
        for fault, is_bad_value in found:
            if not any(_follows_from(fault, cause) for cause in faults):
                new.setdefault(fault.key if is_bad_value else fault, fault)  # a union fails once a type
        faults = faults + list(new.values())
        if not sum(_remove(tables, fault.key) for fault, is_bad_value in found if is_bad_value):
            return None, faults


def _follows_from(fault: Fault, cause: Fault) -> bool:
    """Whether a fault may only be the echo of a key that was dropped."""
    if cause.key[: len(fault.key)] == fault.key:
        return True
    names_it = re.search(rf"\b{re.escape(str(cause.key[-1]))}\b", fault.text) is not None
    return names_it and cause.key[:-1] == fault.key[:-1]


def _explain(
    detail: ErrorDetails, tables: dict[str, Any], expected: dict[Key, Expected]
) -> Iterator[tuple[Fault, bool]]:
    """Our words for one of pydantic's errors, and whether the key's own value is at fault."""
    key, value = _locate(tables, detail["loc"])
    kind = detail["type"]
    if kind == "missing" and isinstance(value, dict):
        key += detail["loc"][-1:]
        yield Fault(key, f"is missing; add it, and {expected[key].type_rule(None)}"), False
    elif kind == "value_error" and isinstance(value, dict) and expected[key].sections:
        for line in str(detail["ctx"]["error"]).splitlines():
            name, _, text = line.partition(" ")
            yield Fault((*key, *name.split(".")), text), False
    elif kind == "too_short" and len(detail["input"]) >= detail["ctx"]["min_length"]:
        return  # pydantic counts only the good entries, and the bad ones have their own errors
    elif detail["loc"][-1:] == ("[key]",):
        yield Fault(key, f"is not a valid name; {_rule(detail, expected[(*key, '[key]')])}"), True
    else:
        hidden = "password" in str(key[-1])
        yield (
            Fault(key, f"is {'not valid' if hidden else shown(value)}; {_rule(detail, expected[key])}"),
            True,
        )


def _rule(detail: ErrorDetails, expected: Expected) -> str:
    kind, context = detail["type"], detail.get("ctx", {})
    if kind == "value_error":
        return str(context["error"])
    if kind.startswith(("greater_than", "less_than")):
        return (expected if expected.bounds else Expected(bounds=context)).range_rule(detail["input"])
    if kind.endswith("too_short"):
        return (
            "do not leave it empty" if context["min_length"] == 1 else f"give {context['min_length']} or more"
        )
    if kind.endswith("too_long"):
        return f"use at most {context['max_length']} {'characters' if 'string' in kind else 'entries'}"
    if kind == "missing":
        return "it is too short; give every entry"
    if kind == "finite_number":
        return "use a finite number"
    if kind.endswith(("_type", "_parsing", "_from_float", "literal_error")):
        return expected.type_rule(detail["input"])
    return detail["msg"][0].lower() + detail["msg"][1:]


def _locate(tables: dict[str, Any], location: Key) -> tuple[Key, Any]:
    """The part of pydantic's location that is in the tables (it also names types), and the value there."""
    key: Key = ()
    value: Any = tables
    for part in location:
        if part in (value if isinstance(value, dict) else range(len(value)) if type(value) is list else ()):
            key, value = (*key, part), value[part]
    return key, value


def _remove(tables: dict[str, Any], key: Key) -> bool:
    """Remove a key, or the whole list if it is an entry of one. False if it is gone already."""
    while isinstance(key[-1], int):
        key = key[:-1]
    found, table = _locate(tables, key[:-1])
    if found != key[:-1] or key[-1] not in table:
        return False
    del table[key[-1]]
    return True


def _channel_faults(tables: dict[str, Any], earlier: list[Fault]) -> list[Fault]:
    channels = tables.get("channels", {})
    inputs = {role: each.get("input") for role, each in channels.items() if isinstance(each, dict)}
    faults = shared_input_faults({role: each for role, each in inputs.items() if each is not None})
    lost_a_channel = any(fault.key[0] == "channels" and len(fault.key) <= 2 for fault in earlier)
    if channels and not lost_a_channel and isinstance(grid := tables.get("grid"), dict):
        faults += wiring_faults(grid.get("wiring"), channels)
    return faults


def _line_of(key: Key, lines: dict[Key, int]) -> int:
    """The line of a key, or else of the nearest table around it; 0 if there is none."""
    return next((lines[key[:length]] for length in range(len(key), 0, -1) if key[:length] in lines), 0)
