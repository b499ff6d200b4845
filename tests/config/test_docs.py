"""The manual names every key, and none that does not exist."""

import re
import tomllib
from typing import get_args

import pytest

from pqmon.config import Config, load_config
from pqmon.config.schema import Expected
from pqmon.config.sources import FramingSettings
from tests.support import ROOT

PAGE = (ROOT / "docs/config.md").read_text()


def keys_of(annotation):
    expected = Expected().add(annotation)
    inner = [each for each in expected.arguments(dict, tuple) if each is not ...]
    keys = {key for each in inner for key in keys_of(each)}
    for section in expected.sections:
        keys |= {key for name, field in section.model_fields.items() for key in (name, *keys_of(field))}
    return keys


def under(heading, page=PAGE):
    found = re.search(rf"^## {re.escape(heading)}\n(.*?)(?=^## |\Z)", page, re.DOTALL | re.MULTILINE)
    return found[1] if found else ""


def described(section):
    """A section's part of the page, or its row under "Other sections" with the page that it links to."""
    text = under(f"`[{section}]`")
    if section == "source" or not text:
        text = text or next(row for row in under("Other sections").splitlines() if f"`[{section}]`" in row)
        text += (ROOT / "docs" / re.search(r"\]\(([\w-]+\.md)", text)[1]).read_text()
    return text


def listed(text):
    """The keys in the first column of the tables of keys."""
    tables = re.findall(r"^\| key \|.*\n((?:\|.*\n)+)", text, re.MULTILINE)
    cells = [row.split("|")[1] for table in tables for row in table.splitlines()]
    return {key for cell in cells for key in re.findall(r"`(\w+)`", cell)}


@pytest.mark.parametrize("section", [name for name in Config.model_fields if name != "site"])
def test_every_key_is_documented(section):
    keys, text = keys_of(Config.model_fields[section]), described(section)
    assert keys
    assert {key for key in keys if not re.search(rf"[`.]{key}[`.\]]", text)} == set()
    assert listed(under(f"`[{section}]`")) <= keys


@pytest.mark.parametrize("settings", Expected().add(Config.model_fields["source"]).sections)
def test_each_source_has_a_table_of_exactly_its_keys(settings):
    (kind,) = get_args(settings.model_fields["type"].annotation)
    page = (ROOT / "docs/sources.md").read_text()
    shared = set(FramingSettings.model_fields) if kind == "network" else {"type"}  # those are under `serial`
    assert listed(under(f"`{kind}`", page)) == set(settings.model_fields) - shared


def test_stated_defaults_are_the_real_ones():
    config, checked = load_config(overrides={"channels.U1": {}}), 0
    for section in ("grid", "channels", "events", "tracker", "segment", "window", "flicker", "waveform"):
        settings = config.channels["U1"] if section == "channels" else getattr(config, section)
        rows = re.findall(r'^\| `(\w+)` \| `?([\d.]+|true|false|"[\w-]+")`? \|', described(section), re.M)
        for key, default in rows:
            assert getattr(settings, key) == tomllib.loads(f"value = {default}")["value"], key
        checked += len(rows)
    assert checked > 20
