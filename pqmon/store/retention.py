"""Which rows a store gives up, by age and by size. Call it inside a transaction."""

import math
import sqlite3

from pqmon.config.outputs import KeepDays
from pqmon.records import EVENT_KINDS, INTERVAL_S
from pqmon.records.topics import AGGREGATES
from pqmon.store.format import SETUP_ROWS, STORED_KINDS

DAY_S = 86_400
LAST_WEEK_S = 8 * DAY_S  # with a day in which to make its report

_ROWS_A_STEP = 100
_ROWS_A_CALL = 1000  # keeps each deletion short, since an event may be waiting
_VALUE_KINDS = tuple(kind for kind in STORED_KINDS if kind != "event")
_LONGEST_VALUE_S = INTERVAL_S[AGGREGATES[-1]]  # a value is stored up to this long after an event in it
_VERDICT_TOPICS = tuple(topic for topic, kind in EVENT_KINDS.items() if kind.rms)


class Pruner:
    """Ages are in seconds of measurement, as the rows' `measured_s` is."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection
        self._thinned_through = 0

    def expire(self, keep_days: KeepDays, now_s: float) -> bool:
        """Delete some of the rows that are past their age. True if there may be more.

        What a verdict needs stays as long as any value does: sags, swells, interruptions and status.
        """
        ages_s: dict[str, float] = {kind: getattr(keep_days, kind) * DAY_S for kind in _VALUE_KINDS}
        ages_s["event"] = max(keep_days.event * DAY_S, max(ages_s.values()) + _LONGEST_VALUE_S)
        dropped = [self._drop_oldest(kind, _ROWS_A_CALL, now_s - age_s) for kind, age_s in ages_s.items()]
        return self._thin_events(now_s - keep_days.event * DAY_S) or max(dropped) >= _ROWS_A_CALL - 1

    def make_room(self, room_bytes: float, now_s: float) -> bool:
        """Delete a few of the least needed rows. False if there are none.

        The finest kind goes first, and the last week of each kind goes last. But 3 s values, of which a
        week may never fit, do not push out years of all else: only half of the room is theirs by right.
        """
        steps = [(STORED_KINDS[0], math.inf)] if self._finest_bytes() > room_bytes / 2 else []
        steps += [(kind, now_s - LAST_WEEK_S) for kind in _VALUE_KINDS]
        steps += [("event", now_s - LAST_WEEK_S - _LONGEST_VALUE_S)]
        steps += [(kind, math.inf) for kind in STORED_KINDS]
        return any(self._drop_oldest(kind, _ROWS_A_STEP, before_s) for kind, before_s in steps)

    def _drop_oldest(self, kind: str, rows: int, before_s: float) -> int:
        through = self._last_of_oldest(kind, 0, rows, before_s)
        spared = None
        if kind == "event":  # the last settings among them hold for the rows that follow
            spared = self._one(f"SELECT max(cursor) FROM {SETUP_ROWS} AND cursor <= ?", through)
        statement = f"DELETE FROM {kind} WHERE cursor <= ? AND cursor IS NOT ?"
        return self._connection.execute(statement, (through, spared)).rowcount

    def _thin_events(self, before_s: float) -> bool:
        after = self._thinned_through
        if through := self._last_of_oldest("event", after, _ROWS_A_CALL, before_s):
            self._connection.execute(
                "DELETE FROM event WHERE cursor > ? AND cursor <= ? AND topic NOT LIKE 'status.%' "
                f"AND topic NOT IN ({', '.join('?' * len(_VERDICT_TOPICS))})",
                (after, through, *_VERDICT_TOPICS),
            )
            self._thinned_through = through
        return bool(through)

    def _last_of_oldest(self, kind: str, after: int, rows: int, before_s: float) -> int:
        oldest = f"SELECT cursor, measured_s FROM {kind} WHERE cursor > ? ORDER BY cursor LIMIT {rows}"
        return self._one(f"SELECT max(cursor) FROM ({oldest}) WHERE measured_s < ?", after, before_s)

    def _finest_bytes(self) -> float:
        """From the time that they span and the size of the last, which spares reading them all."""
        edge = f"FROM {STORED_KINDS[0]} ORDER BY cursor"
        span_s = self._one(f"SELECT (SELECT measured_s {edge} DESC) - (SELECT measured_s {edge})")
        row_bytes = self._one(f"SELECT (SELECT length(body) + ifnull(length(spectra), 0) {edge} DESC)")
        return span_s / INTERVAL_S[AGGREGATES[0]] * row_bytes

    def _one(self, query: str, *parameters: float) -> int:
        return self._connection.execute(query, parameters).fetchall()[0][0] or 0
