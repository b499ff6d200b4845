"""Config files as people and editors save them."""

import codecs
import os
import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pqmon.config import load_config
from pqmon.config.edit import set_keys
from pqmon.errors import ConfigError, InputError

TEXT = '# Größe\nsite = "Süd"\n\n[channels.U1]  # mains\nscale = 1.0  # to be found\n'
SAVED = {
    "utf-8": TEXT.encode(),
    "BOM and CRLF": TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": TEXT.encode("utf-16"),
    "utf-16 without a mark": TEXT.encode("utf-16-be"),
    "utf-32": TEXT.encode("utf-32"),
    "a code page in a comment": TEXT.encode().replace("öß".encode(), "öß".encode("cp1252")),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "c.toml"


@pytest.mark.parametrize("how", SAVED)
def test_any_unicode_is_read(how, path):
    path.write_bytes(SAVED[how])
    assert load_config(path).site == "Süd"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT.encode("cp1252"), ":2: the text is not UTF-8"),
        ('site = "ソア"'.encode("cp932"), "not UTF-8"),
        (b"RIFF\x24\0\0\0WAVE", "not a text file"),
        (b"#" * (256 * 1024 + 1), "larger than 256 kB"),
        (b"a = " + b"[" * 5000, "too deeply nested"),
        ("site = “x”".encode(), "straight quotes"),
        (b"[events]\nsag_pct = 87,5", ":2: `sag_pct = 87,5`.*decimal point"),
        (b"grid.nominal_voltage = 230 V", "without its unit"),
        (b"tracker.enabled = True", "lower case"),
        (b"site = mill", 'text in "quotes"'),
        (b'store.directory = "C:\\data"', "single quotes"),
        (b"[grid]\n[grid]", "given twice"),
        (b"```toml\n", "remove the ``` lines"),
        (b"site = mill\n[events]\nsag_pct = 87,5", "(?s):1: .*:3: "),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_what_cannot_be_read_is_refused_with_the_cause(content, message, path):
    path.write_bytes(content)
    with pytest.raises(ConfigError, match=message):
        load_config(path)


@pytest.mark.parametrize(
    ("name", "message"),
    [("absent.toml", "does not exist"), (".", "is a directory"), ("/dev/zero", "larger than")],
)
def test_what_is_no_file_is_refused(name, message, tmp_path):
    with pytest.raises(ConfigError, match=message):
        load_config(tmp_path / name)


@given(st.integers(0, len(TEXT)), st.binary(max_size=4) | st.sampled_from([b'"', b"[", b"=", b"\n[["]))
def test_no_damage_ends_in_another_exception(tmp_path_factory, at, damage):
    path = tmp_path_factory.getbasetemp() / "damaged.toml"
    path.write_bytes(SAVED["utf-8"][:at] + damage + SAVED["utf-8"][at + 1 :])
    try:
        load_config(path)
    except ConfigError as error:
        assert str(error).startswith(str(path))


@pytest.mark.parametrize("how", SAVED)
def test_an_edit_changes_the_value_and_no_other_byte(how, path):
    path.write_bytes(SAVED[how])
    set_keys(path, {"channels.U1.scale": 7.5})
    encoding = {"utf-16": "utf-16-le", "utf-32": "utf-32-le", "utf-16 without a mark": "utf-16-be"}.get(
        how, "utf-8"
    )
    assert path.read_bytes() == SAVED[how].replace(
        codecs.encode("1.0", encoding), codecs.encode("7.5", encoding)
    )


@pytest.mark.parametrize(
    "text",
    [
        'site = "x"\n[grid]\nnominal_frequency = 60',
        "[channels]\nU1 = { scale = 1 }\n[grid]\n",
        "channels.U1.scale = 1\n[grid]\n",
        "[channels.U1]\n[grid]\n[channels.I1]\nscale = 3",
    ],
)
def test_keys_are_added_however_the_tables_are_written(text, path):
    path.write_text(text)
    set_keys(path, {"channels.U1.scale": 2.0, "channels.U1.offset": -1e-05})
    expected = tomllib.loads(text)
    expected.setdefault("channels", {})["U1"] = {"scale": 2.0, "offset": -1e-05}
    assert tomllib.loads(path.read_text()) == expected


def test_an_edit_keeps_links_and_permissions(path, tmp_path):
    (tmp_path / "real").write_text(TEXT)
    (tmp_path / "real").chmod(0o640)
    path.symlink_to("real")
    set_keys(path, {"site": "new"})
    assert (path.is_symlink(), path.stat().st_mode & 0o777, load_config(path).site) == (True, 0o640, "new")


def test_a_write_that_fails_leaves_the_old_file_whole(path, tmp_path, monkeypatch):
    def fail(_):
        raise OSError(28, "No space left on device")

    path.write_text(TEXT)
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(InputError, match="No space left"):
        set_keys(path, {"site": "new"})
    assert (path.read_text(), list(tmp_path.iterdir())) == (TEXT, [path])
