"""What the tracker, observer, Fourier and notch stages share."""

import math
from collections.abc import Sequence

import numpy as np

from pqmon.analysis.stage import BLOCK_S, Block, Context, known
from pqmon.dsp.groups import ORDERS
from pqmon.dsp.jit import Floats
from pqmon.dsp.power import Phasors
from pqmon.records import Flag
from pqmon.records.measurements import FourierBody, FourierChannel, NotchBody, ObserverBody, TrackerBody

_NOISE_RATIO = 5.0  # a "fundamental" under a fifth of the rest is only noise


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


def emit(
    context: Context,
    topic: str,
    block: Block,
    body: TrackerBody | NotchBody | FourierBody | ObserverBody,
    *,
    settling: bool,
) -> None:
    flags: list[Flag] = ["settling"] if settling else []
    if block.stop - block.start < BLOCK_S * context.sample_rate - 1:
        flags.append("partial")
    context.timeline.emit(topic, *block, body, flags)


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
