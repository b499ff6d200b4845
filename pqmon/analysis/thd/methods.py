"""What the tracker, observer, Fourier and notch stages share."""

import math
from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from pqmon.analysis.stage import BLOCK_S, Block, Context, Stage, known
from pqmon.config.grid import PHASE_VOLTAGES
from pqmon.dsp.groups import ORDERS
from pqmon.dsp.jit import Floats
from pqmon.dsp.power import Phasors
from pqmon.records import Flag
from pqmon.records.measurements import FourierBody, FourierChannel, NotchBody, ObserverBody, TrackerBody

_NOISE_RATIO = 5.0  # a "fundamental" under a fifth of the rest is only noise
_MOVED = 0.05  # of the THD, and as many points

_Body = TrackerBody | NotchBody | FourierBody | ObserverBody


def is_live(context: Context, name: str, fundamental: float, rest: float) -> bool:
    return fundamental > max(context.floor(name), rest / _NOISE_RATIO)


def clock_rows(context: Context, live: Sequence[bool]) -> list[int]:
    """For each channel, the one whose frequency it takes.

    A phase voltage keeps its own. A current or neutral may have little fundamental, or steps in it,
    so it takes the first live phase voltage's if there is one.
    """
    phases = len(context.phases)
    leader = next((row for row in range(phases) if live[row]), None)
    return [row if row < phases or leader is None else leader for row in range(len(live))]


def follows_disturbance(context: Context, block: Block, settling_s: float) -> bool:
    since = block.start - settling_s * context.sample_rate
    return since < context.history.begin or context.timeline.event.touch(since, block.start)


class ThdMethod(Stage):
    """A stage that makes one record a block.

    A sag that begins in a block's last cycles spoils the record before Urms(1/2) shows it. So a record
    whose THD has moved waits for the next block, and is flagged then.
    """

    topic: ClassVar[str]
    _context: Context
    _held: tuple[Block, _Body] | None = None
    _thd_before: Mapping[str, float] = {}

    def flush(self) -> None:
        self._release()
        self._thd_before = {}

    def _release(self) -> None:
        if self._held:
            (block, body), self._held = self._held, None
            # A shallow sag begins up to a cycle before the first window that shows it.
            ahead = self._context.timeline.event.touch(
                block.start, block.stop + self._context.cycles.nominal_period
            )
            self._emit(block, body, ["event"] if ahead else [])

    def send(self, block: Block, body: _Body, *, settling: bool) -> None:
        self._release()
        thd: dict[str, float] = {}
        moved = False
        for name, channel in body["channels"].items():
            if name in PHASE_VOLTAGES:
                now = thd[name] = channel["thd_pct"] or 0.0
                was = self._thd_before.get(name, now)
                moved |= abs(now - was) > _MOVED * (1 + was)
        self._thd_before = thd
        if moved and not settling:
            self._held = block, body
        else:
            self._emit(block, body, ["settling"] if settling else [])

    def _emit(self, block: Block, body: _Body, flags: list[Flag]) -> None:
        if block.stop - block.start < BLOCK_S * self._context.sample_rate - 1:
            flags.append("partial")
        self._context.timeline.emit(self.topic, block.start, block.stop, body, flags)


def rms_of(peaks: Floats) -> Floats:
    """Along the last axis, the first entry is DC."""
    levels = peaks / math.sqrt(2)
    levels[..., 0] = peaks[..., 0]
    return levels


def angles_deg(context: Context, phasors: Phasors, live: Sequence[bool], frequency_hz: float) -> Floats:
    """From phasors (channels, orders from 0) at one instant, to angles from the first live fundamental.

    The channels' own corrections are applied. A channel that is not live has NaN.
    """
    orders = np.arange(phasors.shape[1])
    angles = np.angle(phasors, deg=True)
    for row, channel in enumerate(context.channels.values()):
        angles[row] += 360 * frequency_hz * channel.delay_s * orders
        angles[row, 1] += channel.phase_deg
    angles[np.logical_not(live)] = math.nan
    return (angles - orders * angles[np.argmax(live), 1] + 180) % 360 - 180


def no_spectrum(context: Context) -> FourierChannel:
    """A channel's fields when nothing could be measured."""
    nothing = np.full(2, math.nan)
    return spectrum_fields(context, nothing, nothing, math.nan, live=False)


def spectrum_fields(
    context: Context, levels: Floats, degrees: Floats, frequency_hz: float, *, live: bool
) -> FourierChannel:
    """One channel's fields. `levels` is indexed by order, and NaN where an order was not measured."""
    unmeasured = [None] * (ORDERS + 1 - len(levels))
    fundamental, harmonics = float(levels[1]), levels[2:][~np.isnan(levels[2:])]
    resolved = live and context.resolves_distortion and len(harmonics) > 0
    return {
        "frequency_hz": frequency_hz if live else None,
        "fundamental_rms": known(fundamental),
        "thd_pct": 100 * math.sqrt(harmonics @ harmonics) / fundamental if resolved else None,
        "dc": known(float(levels[0])),
        "harmonics_rms": [*map(known, abs(levels).tolist()), *unmeasured],
        "harmonics_deg": [*map(known, np.where(np.isnan(levels), math.nan, degrees).tolist()), *unmeasured],
    }
