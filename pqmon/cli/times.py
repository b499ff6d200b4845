"""Times on the command line."""

import re
import time
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any

import click

_FORMS = "2026-03-14T22:00 (UTC, or add an offset such as +01:00), an age such as 2h, or Unix seconds"
_UNIT_S = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "w": 7 * 86400}
_NUMBER = r"\d{1,11}(?:\.\d*)?"

Command = Callable[..., Any]


def parse_time(text: str) -> float:
    """Unix seconds from one of `_FORMS`. Raises ValueError for anything else."""
    text = text.strip()
    if text == "now":
        return time.time()
    if age := re.fullmatch(rf"-?({_NUMBER}) ?({'|'.join(_UNIT_S)})(?: ago)?", text):
        return time.time() - float(age[1]) * _UNIT_S[age[2]]
    if re.fullmatch(_NUMBER, text) and not re.fullmatch(r"20\d{6}", text):  # 20260314 is a date
        return float(text)
    moment = datetime.fromisoformat(text)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def time_option(name: str, meaning: str) -> Callable[[Command], Command]:
    """An option that gives Unix seconds, or None."""
    return click.option(name, metavar="TIME", callback=_to_seconds, help=f"{meaning}: {_FORMS}.")


def _to_seconds(_ctx: click.Context, _param: click.Parameter, text: str | None) -> float | None:
    try:
        return None if text is None else parse_time(text)
    except ValueError:
        raise click.BadParameter(f"got {text!r}; use {_FORMS}") from None
