"""The duration and magnitude tables that events are classed by. Durations in s, levels in % of nominal."""

from math import inf

Steps = tuple[tuple[float, float], ...]
"""A curve as (longest duration, level) pairs, in rising order of duration."""

# The ITIC curve's part under 3 ms cannot be judged from Urms(1/2), and is left out.
ITIC_LOWER: Steps = ((0.02, 0), (0.5, 70), (10, 80), (inf, 90))
ITIC_UPPER: Steps = ((0.5, 120), (inf, 110))

# SEMI F47-0706, with its two recommended points: one cycle at 0 % and 10 s at 80 %.
SEMI_F47: Steps = ((0.02, 0), (0.2, 50), (0.5, 70), (10, 80), (inf, 90))

# IEEE 1159-2009. Its magnitudes are only typical, so the duration alone decides.
INSTANTANEOUS_CYCLES = 30
MOMENTARY_S = 3.0
TEMPORARY_S = 60.0


def level_at(curve: Steps, duration_s: float) -> float:
    return next(level for longest_s, level in curve if duration_s <= longest_s)
