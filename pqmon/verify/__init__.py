"""The accuracy test points: signals with known values, and what the analyzer makes of them."""

from itertools import product

from pqmon.verify import aggregation, events, flicker, power, steady, thd, timing, wave_events
from pqmon.verify.point import SAMPLE_RATES, Mains, Point, Result, run

__all__ = ["Point", "Result", "all_points", "run"]

_GROUPS = (
    steady.rms,
    steady.frequency,
    steady.harmonics,
    steady.interharmonics,
    steady.unbalance,
    aggregation.harmonics_and_unbalance,
    power.wye,
    power.split_phase,
    power.delta,
    power.energy,
    steady.signalling,
    thd.methods,
    flicker.pinst,
    flicker.pst,
    flicker.plt,
    events.dips_and_swells,
    events.sliding_reference,
    events.rapid_changes,
    wave_events.transients,
    wave_events.distortion,
    events.flagging,
    timing.gapless,
    timing.resynchronisation,
)


def all_points() -> list[Point]:
    supplies = [Mains(*grid, rate) for grid, rate in product([(230, 50), (120, 60)], SAMPLE_RATES)]
    return [point for group, supply in product(_GROUPS, supplies) for point in group(supply)]
