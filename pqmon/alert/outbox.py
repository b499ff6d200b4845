"""What waits for one destination, and when it may go. It has no clock and sends nothing itself."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from pqmon.alert.notices import Notice
from pqmon.records.incidents import SEVERITIES

LISTED = 20
GATHER_S = 0.5  # a backlog arrives in a burst, and should leave as one message
FIRST_RETRY_S = 1.0
_LAST_RETRY_S = 30.0
_MOST_GATHER_S = 10.0
_MOST_SINGLES = 3
_HOUR_S = 3600.0


class Batch(NamedTuple):
    """What one message tells."""

    notices: Sequence[Notice]
    unlisted: int


@dataclass
class Outbox:
    """Times are monotonic seconds."""

    max_per_hour: int
    waiting: list[Notice] = field(default_factory=list)
    unlisted: int = 0
    sent_s: list[float] = field(default_factory=list)
    sending: Batch | None = None
    _first_added_s: float = -math.inf
    _last_added_s: float = -math.inf
    _retry_at_s: float = -math.inf
    _retry_s: float = 0.0

    def add(self, notice: Notice, now_s: float) -> None:
        if not self.waiting:
            self._first_added_s = now_s
        self._last_added_s = now_s
        self.waiting.append(notice)
        if len(self.waiting) > LISTED:  # the gravest stay, and the newest, which tell how things stand
            spare = [
                each for each in self.waiting[:-3] if not (self.sending and each in self.sending.notices)
            ]
            if spare:
                self.waiting.remove(min(spare, key=lambda each: SEVERITIES.index(each.severity)))
                self.unlisted += 1

    def next_batch(self, now_s: float) -> Batch | None:
        """The message to send now, if any. `done` must follow it."""
        gathered_s = min(self._last_added_s + GATHER_S, self._first_added_s + _MOST_GATHER_S)
        if self.sending or not self.waiting or now_s < max(gathered_s, self._retry_at_s):
            return None
        # Half of an hour's messages go at once. The rest are spread over it, so that a storm cannot
        # use them all and leave an outage untold until the hour is over.
        self.sent_s = [each for each in self.sent_s if now_s - each < _HOUR_S]
        at_once = self.max_per_hour // 2
        free = at_once - len(self.sent_s)
        if free <= 0 and now_s < self.sent_s[-1] + _HOUR_S / (self.max_per_hour - at_once):
            return None
        singly = len(self.waiting) <= min(free, _MOST_SINGLES) and not self.unlisted
        self.sending = Batch(self.waiting[: 1 if singly else None], self.unlisted)
        self._retry_s = min(max(2 * self._retry_s, FIRST_RETRY_S), _LAST_RETRY_S)
        self._retry_at_s = now_s + self._retry_s
        return self.sending

    def done(self, now_s: float, *, sent: bool) -> None:
        batch, self.sending = self.sending, None
        if batch and sent:
            for notice in batch.notices:
                self.waiting.remove(notice)
            self.unlisted -= batch.unlisted
            self.sent_s.append(now_s)
            self._retry_at_s, self._retry_s = now_s, 0.0

    def saved(self, unix_offset_s: float) -> dict[str, Any]:
        sent = [math.ceil(each + unix_offset_s) for each in self.sent_s]
        return {"waiting": [list(each) for each in self.waiting], "unlisted": self.unlisted, "sent": sent}

    def restored(self, saved: dict[str, Any], now_s: float, unix_offset_s: float) -> Self:
        self.waiting, self.unlisted = [Notice(*each) for each in saved["waiting"]], int(saved["unlisted"])
        self.sent_s = [
            min(now_s, each - unix_offset_s) for each in saved["sent"]
        ]  # the clock may have gone back
        return self
