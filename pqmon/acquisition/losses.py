"""Finds lost samples, and how long each loss was, by comparing the count with the monotonic clock.

Delivery can delay a block but never hurry it, so the least lateness within half a second (a bin) shows
where the stream stands. Jitter, bursts and a stall that is caught up leave that floor where it was;
a loss raises it for good. Late blocks are held back until it is known which of the two it is, because
a splice that reached the analyzer would be announced as a transient or a sag.
"""

import math
from collections import deque
from typing import NamedTuple

from pqmon.acquisition.items import Delivery, Gap, Pause
from pqmon.acquisition.ring import join_losses
from pqmon.sources.base import Loss

BIN_S = 0.5
MIN_LOSS_S = 0.015
LEARNING_LOSS_S = 0.05
"""The least loss that is believed during a stream's first bins, while its habits are unknown."""
LEARNING_BINS = 4
HISTORY_BINS = 60
CLOCKED_LOSS_S = 0.1
"""What is always believed of a converter that is read directly, however unevenly it delivers."""
MAX_HELD_S = 5.0
UNREPORTED = "fewer samples arrived than the clock calls for"

Found = list[Delivery | Gap | Pause]


class _Held(NamedTuple):
    block: Delivery
    late_s: float


class LossFinder:
    def __init__(self, sample_rate: float, clocked: bool, slack_s: float) -> None:
        """`clocked`: the stream cannot be a slow replay, so a steady shortfall is a loss too."""
        self.first_sample_s: float | None = None
        self._clocked = clocked
        self._slack_s = slack_s
        self._due_s = 0.0  # when the next sample to be released was taken
        self._loss: Loss | None = None  # reported, and waiting for the samples after it
        self._held: list[_Held] = []
        self._held_s = 0.0
        self._held_floors: list[float] = []
        self._bin_end_s = self._bin_floor_s = math.inf
        self.restart(sample_rate)

    def restart(self, sample_rate: float) -> None:
        """The source has been opened anew."""
        self._sample_rate = sample_rate
        self._rises: deque[float] = deque(maxlen=HISTORY_BINS)
        self._tolerance_s = LEARNING_LOSS_S + self._slack_s

    def add(self, block: Delivery) -> Found:
        found: Found = []
        if self._loss and self._loss.samples is not None:
            found.append(Gap(self._loss.samples, self._loss.cause, self._loss.samples / self._sample_rate))
            self._due_s += self._loss.samples / self._sample_rate
            self._loss = None
        if block.arrived_s >= self._bin_end_s:
            found += self._close_bin()
        if self._bin_end_s == math.inf:
            self._bin_end_s = block.arrived_s + BIN_S
        length_s = len(block.samples) / self._sample_rate
        late_s = block.arrived_s - (self._due_s + self._held_s + length_s)
        if self._settling or late_s > self._tolerance_s:
            return found + self._hold(block, late_s, length_s)
        if self._held:
            found += self._release()
        self._due_s += length_s + min(late_s, 0.0)
        self._bin_floor_s = min(self._bin_floor_s, max(late_s, 0.0))
        found.append(block)
        return found

    def lose(self, loss: Loss) -> Found:
        if loss.samples is None and not self._settling:
            self._held, self._held_s = [], 0.0  # never cleared of suspicion, so they become part of the gap
        found = self._flush()
        if self.first_sample_s is not None:
            paused = self._loss is not None and self._loss.samples is None
            self._loss = join_losses(self._loss, loss) if self._loss else loss
            if loss.samples is None and not paused:
                found.append(Pause())
        return found

    def split_outage(self, before_s: float, length_s: float) -> Found:
        """The next `length_s` of a loss that is still going on, if they ended before `before_s`."""
        if (
            not self._loss
            or self._loss.samples is not None
            or self._held
            or self._due_s + length_s > before_s
        ):
            return []
        self._due_s += length_s
        return [Gap(None, self._loss.cause, length_s)]

    def finish(self, now_s: float) -> Found:
        found = self._flush()
        if loss := self._loss:
            length_s = now_s - self._due_s if loss.samples is None else loss.samples / self._sample_rate
            found.append(Gap(loss.samples, loss.cause, max(length_s, 0.0)))
        return found

    @property
    def _settling(self) -> bool:
        """At the start and after a loss of unknown length, the floor has to be found anew."""
        return self.first_sample_s is None or self._loss is not None

    def _hold(self, block: Delivery, late_s: float, length_s: float) -> Found:
        if not self._held:
            self._bin_end_s = block.arrived_s + BIN_S
        self._held.append(_Held(Delivery(block.samples.copy(), block.arrived_s), late_s))
        self._held_s += length_s
        return self._flush() if self._held_s > MAX_HELD_S else []

    def _flush(self) -> Found:
        """Give up what is held without waiting for a verdict."""
        self._bin_end_s = self._bin_floor_s = math.inf
        return self._settle() if self._settling and self._held else self._release()

    def _release(self) -> Found:
        blocks: Found = [held.block for held in self._held]
        self._due_s += self._held_s
        self._held, self._held_s, self._held_floors = [], 0.0, []
        return blocks

    def _close_bin(self) -> Found:
        end_s, floor_s = self._bin_end_s, self._bin_floor_s
        self._bin_end_s = self._bin_floor_s = math.inf
        if not self._held:
            self._accept_rise(floor_s)
            return []
        if self._settling:
            return self._settle()
        in_bin = [held.late_s for held in self._held if held.block.arrived_s + BIN_S >= end_s]
        self._held_floors.append(min(in_bin))
        return self._judge() if len(self._held_floors) >= 2 else []

    def _accept_rise(self, rise_s: float) -> None:
        """Follow a floor that creeps, and widen the tolerance to suit a source whose floor is restless."""
        self._due_s += rise_s
        self._rises.append(rise_s)
        rises = sorted(self._rises)
        # A floor that rises in nearly every bin belongs to a feeder that sleeps, and never makes up a delay.
        habit_s = 3 * rises[-1] + (20 * rises[len(rises) // 4] if not self._clocked else 0.0)
        least_s = MIN_LOSS_S if len(rises) >= LEARNING_BINS else LEARNING_LOSS_S
        most_s = CLOCKED_LOSS_S if self._clocked else math.inf
        self._tolerance_s = min(least_s + habit_s, most_s) + self._slack_s

    def _settle(self) -> Found:
        floor_s = min(held.late_s for held in self._held)
        self._due_s += floor_s
        if self._loss is None:
            self.first_sample_s = self._due_s
            return self._release()
        gap, self._loss = Gap(None, self._loss.cause, max(floor_s, 0.0)), None
        return [gap, *self._release()]

    def _judge(self) -> Found:
        before_s, floor_s = self._held_floors[-2:]
        if floor_s < before_s - self._tolerance_s / 4:
            return []  # still catching up
        slow_from_the_start = floor_s > before_s + self._tolerance_s / 4 and len(self._rises) < LEARNING_BINS
        if slow_from_the_start and not self._clocked:
            self._due_s += before_s
            self._accept_rise(floor_s - before_s)
            return self._release()
        return self._cut(floor_s)

    def _cut(self, lost_s: float) -> Found:
        """Drop the held blocks among which the splice may lie, and take the rest as if they were new."""
        level = next(held for held in self._held if abs(held.late_s - lost_s) <= self._tolerance_s)
        # A full buffer is emptied just before the splice, so the first block after that may hold it too.
        clear_s = level.block.arrived_s + self._tolerance_s
        kept = [held.block for held in self._held if held.block.arrived_s > clear_s][1:]
        kept_s = sum(len(block.samples) for block in kept) / self._sample_rate
        gap = Gap(None, UNREPORTED, lost_s + self._held_s - kept_s)
        self._release()
        self._due_s += lost_s - kept_s
        return [gap, *(step for block in kept for step in self.add(block))]
