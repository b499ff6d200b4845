"""Passwords, which the config names by their files so that it holds no secret itself."""

import codecs
from pathlib import Path

from pqmon.errors import ConfigError

_MAX_BYTES = 65_535


def read_password_file(key: str, path: str) -> bytes:
    """No error repeats the path, which may be the password itself, put there by mistake."""
    rule = "name a file that holds only the password, in UTF-8"
    try:
        with Path(path).open("rb") as file:
            password = file.read(_MAX_BYTES).removeprefix(codecs.BOM_UTF8).rstrip(b"\r\n")
    except OSError as error:
        raise ConfigError(f"{key} cannot be read ({error.strerror}); {rule}") from None
    is_text = password.decode(errors="ignore").encode() == password and b"\0" not in password
    if len(password.splitlines()) != 1 or not is_text:
        raise ConfigError(f"{key} does not hold one line of text; {rule}")
    return password
