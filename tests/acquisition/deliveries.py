"""Simulated time, and ways in which a device's samples can reach us."""

from dataclasses import dataclass, field

import numpy as np

from pqmon.acquisition import Sequencer
from pqmon.acquisition.items import ClockFix, Delivery, Gap, Opened
from pqmon.stream import Input, StreamInfo

BOOT_S = 1000.0
UNIX_OFFSET_S = 1_800_000_000.0 - BOOT_S
RATE = 1000.0


@dataclass
class FakeClock:
    time_s: float = BOOT_S
    offset_s: float = UNIX_OFFSET_S
    is_synced: bool = True

    def now_s(self):
        return self.time_s

    def unix_offset_s(self):
        return self.offset_s

    def synced(self):
        return self.is_synced


def device(duration_s, ppm=0.0, block_s=0.02):
    """The index of each block's first sample, and when its last was taken, in seconds from the start."""
    frames = round(block_s * RATE)
    starts = np.arange(0, round(duration_s * RATE), frames)
    return starts, (starts + frames) / (RATE * (1 + ppm * 1e-6))


def jittered(taken_s, jitter_s, seed=1):
    return np.maximum.accumulate(taken_s + np.random.default_rng(seed).uniform(0, jitter_s, len(taken_s)))


def through_an_audio_server(taken_s, chunk_s):
    """The server passes on chunks of its own size, so a block's wait creeps and then jumps by a chunk."""
    return jittered(np.ceil(taken_s / chunk_s) * chunk_s, 0.002)


@dataclass
class Outcome:
    steps: list = field(default_factory=list)
    timeline: Sequencer | None = None
    longest_hold_s: float = 0.0

    def of(self, kind):
        return [step for step in self.steps if isinstance(step, kind)]

    @property
    def samples(self):
        return np.concatenate([block.samples[:, 0] for block in self.of(Delivery)])

    @property
    def splices(self):
        """Places where the analyzer would get samples that do not follow on, without being told."""
        found, expected = [], None
        for step in self.steps:
            if isinstance(step, Gap):
                expected = None
            elif isinstance(step, Delivery):
                if expected is not None and step.samples[0, 0] != expected:
                    found.append(expected)
                expected = step.samples[-1, 0] + 1
        return found

    def fixes(self):
        """Each fix, with the device's own index of the sample that it is for."""
        pairs = zip(self.steps, self.steps[1:], strict=False)
        return [(fix, block.samples[0, 0]) for fix, block in pairs if isinstance(fix, ClockFix)]


def deliver(starts, arrivals_s, block_s=0.02, clocked=False, before=None, slack_s=0.0):
    """Run blocks, whose samples are their own indices, through a timeline.

    `before` maps the index at which a block starts to an item, or a function of the clock, that precedes it.
    """
    clock = FakeClock()
    outcome = Outcome(timeline=Sequencer(clock, clocked))
    outcome.timeline.add(Opened(StreamInfo(RATE, (Input(),)), True, slack_s))
    column = np.arange(round(block_s * RATE))[:, None]
    for start, arrival_s in zip(starts.tolist(), arrivals_s.tolist(), strict=True):
        clock.time_s = BOOT_S + arrival_s
        if extra := (before or {}).get(start):
            outcome.steps += (extra(clock) if callable(extra) else outcome.timeline.add(extra)) or []
        steps = outcome.timeline.add(Delivery(start + column, clock.time_s))
        outcome.steps += steps
        if arrival_s > 3 and steps and isinstance(steps[0], Delivery):
            outcome.longest_hold_s = max(outcome.longest_hold_s, clock.time_s - steps[0].arrived_s)
    outcome.steps += outcome.timeline.finish()
    return outcome
