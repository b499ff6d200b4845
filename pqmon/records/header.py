"""The fields of every record."""

from typing import Literal, NotRequired, TypedDict, get_args

SCHEMA = 1

Flag = Literal["event", "gap", "clipped", "unsynced", "settling", "partial"]
FLAGS: tuple[Flag, ...] = get_args(Flag)


class Header(TypedDict):
    """Each topic's type adds `topic`, as a literal, so that comparing it tells a type checker the rest."""

    schema: int
    site: str
    run: str
    seq: int
    time: float
    elapsed_s: float
    duration_s: float
    flags: list[Flag]
    cursor: NotRequired[int]
