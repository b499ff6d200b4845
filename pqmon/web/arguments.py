"""A request's numbers, checked."""

import math

from flask import abort, request

LAST_TIME = 1e11  # in the year 5138; a browser can still show it


def number(name: str, default: float = LAST_TIME) -> float:
    text = request.args.get(name)
    if text is None:
        return default
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 <= value <= LAST_TIME:
        abort(400, f"{name} is {text!r}; use a number{' of seconds' * (name != 'pixels')} from 0")
    return value
