"""Reads a TOML file however it was saved, and knows the line of each key."""

import codecs
import re
import tomllib
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

from pqmon.config.faults import Key, printable
from pqmon.errors import ConfigError, access_remedy

MAX_CONFIG_BYTES = 256 * 1024
_MAX_SYNTAX_FAULTS = 10

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

# What a faulty line looks like, and the remedy. The first match is taken.
_REMEDIES = (
    (r"\ufffd", "the text is not UTF-8; save the file as UTF-8"),
    (r"^\s*```", "remove the ``` lines, which came along from a web page"),
    (r"[“”„‘’]", 'use straight quotes (") in place of curly ones'),
    (r"[\u00a0\u202f\u200b\ufeff]", "the line holds a no-break or invisible space; type it again"),
    (r"\u2212", "use a plain hyphen (-) as the minus sign"),
    (r"=\s*[-+]?\d+,\d", "write a number with a decimal point and no commas, such as 0.5"),
    (r"=\s*[-+]?(\.\d|\d+\.(\s|$))", "put a digit on both sides of the decimal point"),
    (r"=\s*(?i:true|false|yes|no|on|off)\s*(#|$)", "write true or false, in lower case"),
    (r"=\s*[-+]?[\d.]+\s*[A-Za-z%°/]+\s*(#|$)", "write the number without its unit, or text in quotes"),
    (r'=\s*".*\\', "put text that holds a backslash in 'single quotes'"),
    (r"=\s*(#|$)", "give a value after the =, or remove the line"),
    (r"=\s*[A-Za-z/~.]", 'put text in "quotes"'),
    (r"^\s*(;|//)", "start a comment with #"),
    (r"^[^=\[]*$", "write key = value, [section], or # before a comment"),
    (r"", "check its quotes and brackets"),
)


class TomlFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        raw = _read(path)
        text = decode(raw, "replace")
        if "\0" in text:
            raise ConfigError(f"{path} is not a text file; give a TOML config, such as `pqmon init` writes")
        self._lines = text.split("\n")
        self.tables = self._parse()
        # Bytes of a legacy code page do no harm in a comment, but in a value we would have to guess.
        if text != decode(raw, "ignore") and "\ufffd" in repr(self.tables):
            number = next(n for n, line in enumerate(self._lines, 1) if re.match(r"(?!\s*#).*\ufffd", line))
            raise ConfigError(f"{path}:{number}: the text is not UTF-8; save the file as UTF-8")

    def key_lines(self) -> dict[Key, int]:
        """The line on which each section and key is first named."""
        found: dict[Key, int] = {}
        section: Key = ()
        entries: Counter[Key] = Counter()
        for number, line in enumerate(self._lines, start=1):
            if header := re.match(r"\s*(\[\[?)([^\[\]]+)\]", line):
                key = section = _dotted(header[2]) or section
                if header[1] == "[[":
                    entries[key] += 1
                    key = section = (*key, entries[key] - 1)
            else:
                key = section + _dotted(line.partition("=")[0]) if "=" in line else ()
            for length in range(1, len(key) + 1):
                found.setdefault(key[:length], number)
        return found

    def _parse(self) -> dict[str, Any]:
        lines = list(self._lines)
        faults: list[str] = []
        while len(faults) < _MAX_SYNTAX_FAULTS:
            try:
                tables = tomllib.loads("\n".join(lines))
            except tomllib.TOMLDecodeError as error:
                reason, _, place = str(error).rpartition(" (at ")
                at_line = re.match(r"line (\d+)", place)
                number = int(at_line[1]) if at_line else len("\n".join(lines).rstrip().split("\n"))
                line = lines[number - 1]
                faults.append(f"{self.path}:{number}: {_syntax_fault(line, reason)}")
                # The parser stops at a fault. Without that line it finds the next, unless the line is
                # part of something longer.
                if not at_line or "Unclosed" in reason or not re.fullmatch(r"[\w\s.-]+=[^\[{]*", line):
                    break
                lines[number - 1] = ""
            except (RecursionError, ValueError):
                raise ConfigError(
                    f"{self.path} holds a value too long or too deeply nested to read"
                ) from None
            else:
                if not faults:
                    return tables
                break
        raise ConfigError("\n".join(faults))


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_CONFIG_BYTES + 1)
    except FileNotFoundError:
        raise ConfigError(f"{path} does not exist; check the name, or write one with `pqmon init`") from None
    except IsADirectoryError:
        raise ConfigError(f"{path} is a directory; give the config file in it") from None
    except PermissionError as error:
        raise ConfigError(f"{path} cannot be read: {error.strerror}; {access_remedy(path)}") from None
    except OSError as error:
        raise ConfigError(f"{path} cannot be read: {error.strerror}") from None
    if len(raw) > MAX_CONFIG_BYTES:
        raise ConfigError(
            f"{path} is larger than {MAX_CONFIG_BYTES // 1024} kB, a config's limit; is it the right file?"
        )
    return raw


def encoding_of(raw: bytes) -> str:
    encoding = "utf-8"
    if b"\0" in raw[:2]:  # UTF-16 without a mark: a config starts with an ASCII character
        encoding = "utf-16-le" if raw[0] else "utf-16-be"
    return next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), encoding)


def decode(raw: bytes, errors: str) -> str:
    return re.sub(r"\r\n?", "\n", raw.decode(encoding_of(raw), errors))


def _dotted(text: str) -> Key:
    key: Key = ()
    with suppress(tomllib.TOMLDecodeError):
        table = tomllib.loads(f"{text} = 0")
        while isinstance(table, dict) and table:
            name, table = next(iter(table.items()))
            key += (name,)
    return key


def _syntax_fault(line: str, reason: str) -> str:
    if re.search("overwrite|twice", reason):
        remedy = "it is given twice; keep one"
    else:
        remedy = next(remedy for pattern, remedy in _REMEDIES if re.search(pattern, line[:200]))
    # A refused reload is told to anyone who asks, and a service's URL holds its token.
    shown = "this line" if re.search("password|(?<!tcp|udp|ipc)://", line) else f"`{printable(line.strip())}`"
    return f"{shown} is not valid TOML ({printable(reason)}); {remedy}"
