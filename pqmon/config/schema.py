"""Walks TOML tables beside the settings' type annotations, so that a new section needs no code here."""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel, SecretStr
from pydantic.fields import FieldInfo

from pqmon.config.faults import Fault, Key, choose_from, dotted, nearest, printable, shown
from pqmon.config.grid import ROLES
from pqmon.config.model import Config

_PATH_KEY = re.compile(r"(.*_)?(path|directory|file)")
_TYPE_NAMES = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: 'text in "quotes"',
    tuple: "a list in [brackets]",
    list: "a list in [brackets]",
    dict: "a table",
}
_REFUSED = object()


@dataclass
class Expected:
    """What an annotation allows."""

    types: list[Any] = field(default_factory=list)
    bounds: dict[str, float] = field(default_factory=dict)

    def add(self, annotation: Any) -> "Expected":
        if isinstance(annotation, FieldInfo):
            self._bound(annotation.metadata)
            return self.add(annotation.annotation)
        origin, arguments = get_origin(annotation), get_args(annotation)
        if origin is Annotated:
            for extra in arguments[1:]:
                self._bound(getattr(extra, "metadata", [extra]))
            self.add(arguments[0])
        elif origin in (Union, UnionType):
            for each in arguments:
                self.add(each)
        elif annotation is not NoneType:
            self.types.append(annotation)
        return self

    def _bound(self, limits: list[Any]) -> None:
        names = ("gt", "ge", "lt", "le")
        self.bounds |= {name: getattr(each, name) for name in names for each in limits if hasattr(each, name)}

    def arguments(self, *origins: Any) -> tuple[Any, ...]:
        return tuple(part for each in self.types if get_origin(each) in origins for part in get_args(each))

    @property
    def sections(self) -> list[type[BaseModel]]:
        return [each for each in self.types if isinstance(each, type) and issubclass(each, BaseModel)]

    def type_rule(self, value: Any) -> str:
        if self.sections:
            return "use a table, such as a [section] with keys under it"
        if choices := self.arguments(Literal):
            return choose_from(value, choices)
        names = (_TYPE_NAMES.get(get_origin(each) or each, _TYPE_NAMES[str]) for each in self.types)
        return "use " + " or ".join(dict.fromkeys(names))

    def range_rule(self, value: Any) -> str:
        if len(self.bounds) == 2 and value not in self.bounds.values():
            return "use a value between {:.10g} and {:.10g}".format(*sorted(self.bounds.values()))
        words = {"gt": "above", "ge": "of at least", "lt": "below", "le": "of at most"}
        return "use a value " + " and ".join(f"{words[name]} {at:.10g}" for name, at in self.bounds.items())


class Walk:
    """Makes a copy of the tables without what pydantic would take wrongly or refuse without a remedy."""

    def __init__(self, resolve_path: Callable[[Key, str], str]) -> None:
        self.faults: list[Fault] = []
        self.expected: dict[Key, Expected] = defaultdict(Expected)
        self._resolve_path = resolve_path

    def visit(self, key: Key, value: Any, annotation: Any) -> Any:
        expected = self.expected[key] = Expected().add(annotation)
        if isinstance(value, Mapping) and expected.sections:
            return self._section(key, value, expected.sections)
        if isinstance(value, Mapping) and expected.arguments(dict):
            return self._table(key, value, *expected.arguments(dict)[:2])
        if isinstance(value, list | tuple) and (parts := expected.arguments(tuple, list)):
            items = [self.visit((*key, n), item, parts[0]) for n, item in enumerate(value)]
            return _REFUSED if any(item is _REFUSED for item in items) else items
        return self._value(key, value, expected)

    def _refuse(self, key: Key, text: str) -> object:
        self.faults.append(Fault(key, text))
        return _REFUSED

    def _value(self, key: Key, value: Any, expected: Expected) -> Any:
        if isinstance(value, bool) and bool not in expected.types:
            return self._refuse(key, f"is {shown(value)}; {expected.type_rule(value)}")
        if expected.types in ([str], [SecretStr]) and isinstance(value, int | os.PathLike):
            value = str(value)  # `--set site=12` has no quotes
        if isinstance(value, str) and "\0" in value:
            return self._refuse(key, "holds a NUL character; remove it")
        if isinstance(value, str) and _is_path(key, value):
            return self._resolve_path(key, value)
        return value

    def _section(self, key: Key, table: Mapping[str, Any], sections: list[type[BaseModel]]) -> Any:
        section = sections[0]
        if len(sections) > 1:  # chosen by `type`; the first is the default
            by_type = {_type_of(each): each for each in sections}
            table = {"type": _type_of(section), **table}
            if not isinstance(table["type"], str) or table["type"] not in by_type:
                rule = choose_from(table["type"], by_type)
                return self._refuse((*key, "type"), f"is {shown(table['type'])}; {rule}")
            section = by_type[table["type"]]
        fields = section.model_fields
        self.expected |= {(*key, name): Expected().add(info) for name, info in fields.items()}
        visited = {
            name: self.visit((*key, name), value, fields[name])
            if name in fields
            else self._refuse((*key, name), _unknown(key, name, value, section, sections))
            for name, value in table.items()
        }
        return {name: value for name, value in visited.items() if value is not _REFUSED}

    def _table(self, key: Key, table: Mapping[Any, Any], name_type: Any, value_type: Any) -> Any:
        names = Expected().add(name_type)
        visited = {}
        for name, value in table.items():
            place = (*key, str(name))
            self.expected[(*place, "[key]")] = names
            visited[str(name)] = self.visit(place, value, value_type)
            if (choices := names.arguments(Literal)) and name not in choices:
                visited[str(name)] = self._refuse(place, _unknown_name(str(name), choices))
        return {name: value for name, value in visited.items() if value is not _REFUSED}


def _is_path(key: Key, text: str) -> bool:
    if key[:2] == ("publish", "allowed_clients"):  # the other entries are the keys themselves
        return text.endswith(".key")
    return text not in ("", "-") and _PATH_KEY.fullmatch(str(key[-1])) is not None


def _type_of(section: type[BaseModel]) -> str:
    return get_args(section.model_fields["type"].annotation)[0]


def _unknown_name(name: str, choices: tuple[str, ...]) -> str:
    if choices == ROLES:  # V1, L1, Va and Ib are what meters call them
        name = name.upper().translate(str.maketrans("VLABC", "UU123"))
    return f"is not a known name; {choose_from(name, choices)}"


def _unknown(
    key: Key, name: str, value: Any, section: type[BaseModel], siblings: list[type[BaseModel]]
) -> str:
    what = f"is not a known {'section' if isinstance(value, Mapping) and not key else 'key'}"
    if types := [shown(_type_of(each)) for each in siblings if name in each.model_fields]:
        return (
            f'is not a key of type "{_type_of(section)}"; '
            f"remove it, or set {dotted(key)}.type to {' or '.join(types)}"
        )
    if not nearest(name, section.model_fields, cutoff=0.85) and (homes := _homes(name)):
        return f"{what} here; {printable(name)} belongs {' or '.join(homes[:3])}"
    if meant := nearest(name, section.model_fields):
        return f"{what}; did you mean {meant}?"
    return f"{what}; remove it, or use one of {', '.join(section.model_fields)}"


def _homes(name: str) -> list[str]:
    """Where a key of this name is valid, for one that was put under the wrong heading."""
    homes = ["at the top level, before any [section]"] if name in Config.model_fields else []
    for heading, info in Config.model_fields.items():
        expected = Expected().add(info)
        if expected.arguments(dict):
            heading, expected = f"{heading}.NAME", Expected().add(expected.arguments(dict)[1])
        if any(name in each.model_fields for each in expected.sections):
            homes.append(f"under [{heading}]")
    return homes
