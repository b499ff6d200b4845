"""Changes keys in a config file, and keeps the rest as it was saved."""

import os
import tempfile
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError

from pqmon.config.toml_file import decode, encoding_of
from pqmon.errors import InputError


def set_keys(path: Path, values: Mapping[str, Any]) -> None:
    """`values` maps dotted keys to values. A power cut leaves either the old file or the new one."""
    try:
        target = path.resolve()  # a link stays a link
        raw = target.read_bytes()
        encoding = encoding_of(raw)
        errors = "surrogateescape" if "utf-8" in encoding else "replace"  # keeps comments in a code page
        text = _with_values(decode(raw, errors), values)
        if "\r\n" in raw.decode(encoding, errors):
            text = text.replace("\n", "\r\n")
        _replace(target, text.encode(encoding, errors))
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror}; use sudo, or enter the values yourself"
        ) from None


def _with_values(text: str, values: Mapping[str, Any]) -> str:
    wanted = tomllib.loads(text)
    with suppress(ValueError, TOMLKitError):
        document = tomlkit.parse(text)
        for name, value in values.items():
            *parents, leaf = name.split(".")
            table: Any = document
            plain = wanted
            for depth, parent in enumerate(parents, start=1):
                if parent not in table:
                    table[parent] = tomlkit.table(is_super_table=depth < len(parents))
                table, plain = table[parent], plain.setdefault(parent, {})
            table[leaf] = plain[leaf] = value
        if tomllib.loads(edited := tomlkit.dumps(document)) == wanted:  # a second parser's word
            return edited
    raise InputError("the config is laid out in a way that cannot be edited; enter the values yourself")


def _replace(target: Path, content: bytes) -> None:
    old = target.stat()
    descriptor, name = tempfile.mkstemp(dir=target.parent, prefix=f".{target.name}.")
    new = Path(name)
    try:
        with os.fdopen(descriptor, "wb") as file:
            with suppress(PermissionError):
                os.fchown(descriptor, old.st_uid, old.st_gid)
            os.fchmod(descriptor, old.st_mode)
            file.write(content)
            file.flush()
            os.fsync(descriptor)
        new.replace(target)
    finally:
        new.unlink(missing_ok=True)
    directory = os.open(target.parent, os.O_RDONLY)
    try:
        os.fsync(directory)
    finally:
        os.close(directory)
