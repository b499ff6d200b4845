"""The types are held to the manual, and to what a daemon really sends."""

import re
from types import UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints, is_typeddict

import pytest

import pqmon
from pqmon.records import TOPICS, Record
from pqmon.records.header import Header
from tests.release import surface
from tests.support import ROOT

PAGE = (ROOT / "docs/messages.md").read_text()
SECTIONS = re.split(r"^##+ ", PAGE, flags=re.MULTILINE)


def field_names(kind):
    if is_typeddict(kind):
        return {each for name, inner in get_type_hints(kind).items() for each in {name} | field_names(inner)}
    return {name for inner in get_args(kind) for name in field_names(inner)}


def faults(value, kind, place):
    origin, arguments = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType):
        yield from min((list(faults(value, each, place)) for each in reversed(arguments)), key=len)
    elif is_typeddict(kind) and isinstance(value, dict):
        hints = get_type_hints(kind)
        yield from (f"{place}.{name} is missing" for name in kind.__required_keys__ - value.keys())
        yield from (f"{place}.{name} has no type" for name in value.keys() - hints.keys())
        for name in value.keys() & hints.keys():
            yield from faults(value[name], hints[name], f"{place}.{name}")
    elif origin in (list, dict) and isinstance(value, origin):
        for each in value.values() if origin is dict else value:
            yield from faults(each, arguments[-1], f"{place}[]")
    elif origin is Literal:
        yield from [f"{place} is {value!r}"] * (value not in arguments)
    elif kind not in (Any, type(value)) and (type(value), kind) != (int, float):
        yield f"{place} is a {type(value).__name__}"


def test_a_daemon_sends_what_the_types_say(tmp_path):
    samples = {
        (each["topic"], each.get("state"), *each["flags"]): each for each in surface.plant_records(tmp_path)
    }
    assert len({topic for topic, *_ in samples}) >= 20
    assert {
        fault for (topic, *_), each in samples.items() for fault in faults(each, TOPICS[topic].record, topic)
    } == set()


def test_the_table_has_exactly_the_topics_of_the_types():
    declared = {topic: kind for kind in get_args(Record) for topic in get_args(get_type_hints(kind)["topic"])}
    assert declared == {name: topic.record for name, topic in TOPICS.items()}
    assert {kind.__name__ for kind in get_args(Record)} <= set(pqmon.__all__)


@pytest.mark.parametrize("kind", get_args(Record), ids=lambda kind: kind.__name__)
def test_the_manual_has_every_topic_and_field(kind):
    for topic in get_args(get_type_hints(kind)["topic"]):
        assert f"`{topic}`" in PAGE
    names = [kind.__name__, *["WindowRecord"] * (kind is pqmon.AggregateRecord)]  # which it refers to
    text = "".join(each for each in SECTIONS if any(f"`{name}`" in each for name in names))
    named = {word for code in re.findall(r"`([^`]+)`", text) for word in code.split(".")}
    assert field_names(kind) - field_names(Header) - {"topic"} - named == set()


@pytest.mark.parametrize(
    "section", [each for each in SECTIONS if "\n| field |" in each], ids=lambda each: each[:20]
)
def test_the_manual_has_no_field_that_the_types_lack(section):
    kinds = [kind for kind in get_args(Record) if f"`{kind.__name__}`" in section] or [Header]
    tables = re.findall(r"^\| (?:field|for each channel) \|.*\n((?:\|.*\n)+)", section, re.MULTILINE)
    cells = " ".join(row.split("|")[1] for table in tables for row in table.splitlines())
    listed = {word for code in re.findall(r"`([\w.]+)`", cells) for word in code.split(".")}
    known = {"topic", "total"}.union(*map(field_names, kinds))
    assert listed - known == set()
    assert kinds != [Header] or field_names(Header) <= listed
