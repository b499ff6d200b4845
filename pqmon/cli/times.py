"""Times on the command line."""

import re
import time
from datetime import UTC, datetime

import click

TIME_FORMS = "2026-03-14T22:00 (UTC, or add an offset such as +01:00), an age such as 2h, or Unix seconds"
_UNIT_S = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "w": 7 * 86400}
_NUMBER = r"\d{1,11}(?:\.\d*)?"


def parse_time(text: str) -> float:
    """Unix seconds from one of `TIME_FORMS`. Raises ValueError for anything else."""
    text = text.strip()
    if text == "now":
        return time.time()
    if age := re.fullmatch(rf"-?({_NUMBER}) ?({'|'.join(_UNIT_S)})(?: ago)?", text):
        return time.time() - float(age[1]) * _UNIT_S[age[2]]
    if re.fullmatch(_NUMBER, text) and not re.fullmatch(r"20\d{6}", text):  # 20260314 is a date
        return float(text)
    moment = datetime.fromisoformat(text)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


class Time(click.ParamType):
    """An option's type that gives Unix seconds."""

    name = "time"

    def convert(self, value: object, param: click.Parameter | None, ctx: click.Context | None) -> float:
        try:
            return parse_time(str(value))
        except ValueError:
            self.fail(f"got {value!r}; use {TIME_FORMS}", param, ctx)
