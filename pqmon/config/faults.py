"""The wording of config faults: place, value, rule and remedy."""

import difflib
import json
import re
import unicodedata
from collections.abc import Iterable
from typing import Any, NamedTuple

Key = tuple[str | int, ...]
"""A place in the config: names of tables and keys, and positions in lists."""


class Fault(NamedTuple):
    key: Key
    text: str
    """The rest of a sentence that starts with the key."""

    def __str__(self) -> str:
        return f"{dotted(self.key)} {self.text}"


def dotted(key: Key) -> str:
    """Positions are counted from 1, as in `source.disturbances[2].kind`."""
    return "".join(f"[{part + 1}]" if isinstance(part, int) else f".{printable(part)}" for part in key)[1:]


def printable(text: str, limit: int = 80) -> str:
    """Text from a file or device, made short and safe for a terminal. A service's URL may hold secrets."""
    text = re.sub(r"(?s)(?<!\btcp|\budp|\bipc)://.*", "://…", text)
    safe = "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text[:limit])
    return safe + "…" * (len(text) > limit)


def shown(value: Any) -> str:
    """A value as it is written in TOML."""
    if isinstance(value, dict):
        return "a table"
    if isinstance(value, str | bool | list | tuple):
        return printable(json.dumps(value, ensure_ascii=False, default=str, skipkeys=True))
    return printable(str(value))


def nearest(name: str, valid: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The valid name that was most likely meant, if any is close."""
    by_folded = {each.casefold(): each for each in valid}
    folded = unicodedata.normalize("NFKC", name[:80]).strip().casefold()
    # "voltage" for "nominal_voltage" and "sag" for "sag_pct" are parts of the name rather than slips.
    longer = [each for each in by_folded if folded in each.split("_")]
    matches = (
        difflib.get_close_matches(folded, by_folded, n=1, cutoff=0.85)
        or longer
        or difflib.get_close_matches(folded, by_folded, n=1, cutoff=cutoff)
    )
    return by_folded[matches[0]] if matches else None


def choose_from(value: Any, choices: Iterable[Any]) -> str:
    choices = list(choices)
    if isinstance(value, str) and value in (str(each) for each in choices if not isinstance(each, str)):
        return "write the number without quotes"
    meant = nearest(str(value), (each for each in choices if isinstance(each, str)))
    hint = f"did you mean {shown(meant)}? Use" if meant else "use"
    return f"{hint} one of {', '.join(map(shown, choices))}"
