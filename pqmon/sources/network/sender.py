"""Which of the senders to a UDP port is the board."""

import math
from collections import deque

import structlog

Address = tuple[str, int]

NEW_PORT_S = 0.5
"""A board that has restarted sends from a new port, which is taken once the old one is silent this long."""
NEW_HOST_S = 60.0
"""The same for a new address from DHCP."""
_OVERLAP_S = 1.0
_REMEMBERED = 64


class SenderLock:
    """Keeps to the first sender. One that has sent alongside it is another board, and is never taken."""

    def __init__(self) -> None:
        self.sender: Address | None = None
        self.is_proven = False
        """Whether it has sent samples. Until then any other may take its place."""
        self.last_refused: Address | None = None
        self._heard_s = -math.inf
        self._others: dict[Address, float] = {}  # when each was first heard
        self._rivals: deque[Address] = deque(maxlen=_REMEMBERED)

    def admits(self, address: Address, now_s: float) -> bool:
        if address != self.sender and not self._may_take_over(address, now_s):
            self.last_refused = address
            return False
        self.sender, self._heard_s = address, now_s
        return True

    def _may_take_over(self, address: Address, now_s: float) -> bool:
        if self.sender is None:
            return True
        same_host = address[0] == self.sender[0]
        key = address if same_host else (address[0], 0)  # another board stays one when it restarts
        if key in self._rivals:
            return False
        if len(self._others) >= _REMEMBERED:
            self._others.clear()
        first_heard_s = self._others.setdefault(key, now_s)
        silence_s = now_s - self._heard_s
        if self.is_proven and silence_s < NEW_PORT_S and first_heard_s + _OVERLAP_S < self._heard_s:
            self._rivals.append(key)
            structlog.get_logger().warning("a second sender is ignored", sender=address, board=self.sender)
        if silence_s < (NEW_PORT_S if same_host or not self.is_proven else NEW_HOST_S):
            return False
        del self._others[key]
        return True
