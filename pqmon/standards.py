"""The limits of EN 50160, IEEE 519, IEEE 1159, ITIC and SEMI F47, as data.

Levels are in %, unless their name has a unit.
"""

from math import inf, nextafter
from typing import NamedTuple


class Band(NamedTuple):
    """Within ±`usual` for `share` % of the values, and always between `lowest` and `highest`."""

    usual: float
    share: float
    lowest: float
    highest: float


class EnEdition(NamedTuple):
    title: str
    harmonics_lv: dict[int, float]


class IeeeEdition(NamedTuple):
    title: str
    even_factor: float
    """Even current harmonics up to `last_reduced_order` get this share of the table's limit."""
    last_reduced_order: int


class CurrentRow(NamedTuple):
    below_ratio: float
    """The row holds for Isc/IL from the row before up to, but not including, this."""
    orders: tuple[float, float, float, float, float]
    tdd: float


EN_LOW_VOLTAGE_V = 1000
EN_MEDIUM_VOLTAGE_V = 36_000
EN_FREQUENCY = Band(usual=1, share=99.5, lowest=-6, highest=4)
EN_ISLAND_FREQUENCY = Band(usual=2, share=95, lowest=-15, highest=15)
EN_VOLTAGE_LV = Band(usual=10, share=95, lowest=-15, highest=10)
EN_VOLTAGE_MV = Band(usual=10, share=99, lowest=-15, highest=15)
EN_SHARE = 95
EN_PLT = 1
EN_UNBALANCE = 2
EN_THD = 8
EN_THD_ORDER = 40
EN_HARMONICS: dict[int, float] = {
    **{2: 2, 3: 5, 4: 1, 5: 6, 7: 5, 9: 1.5, 11: 3.5, 13: 3, 15: 0.5, 17: 2, 19: 1.5, 21: 0.5},
    **{23: 1.5, 25: 1.5},
    **dict.fromkeys(range(6, 25, 2), 0.5),
}
EN_SIGNALLING_SHARE = 99
EN_SIGNALLING = ((500, 9), (1000, 5))
"""Corners in Hz and % of nominal: level outside them, and straight between them on logarithmic axes."""

EN_2010 = EnEdition("EN 50160:2010", EN_HARMONICS)
EN_2019 = EnEdition("EN 50160:2010+A3:2019", EN_HARMONICS | {15: 1.0, 21: 0.75})

# EN 50160's event tables. A dip row has its lowest residual voltage, and a column its longest duration in s.
DIP_BELOW = 90
DIP_ROWS = (("A", 80), ("B", 70), ("C", 40), ("D", 5), ("X", -inf))
DIP_COLUMNS_S = (0.2, 0.5, 1, 5, 60)
SWELL_ABOVE = 110
SWELL_ROWS = (("S", 120), ("T", -inf))
SWELL_COLUMNS_S = (0.5, 5, 60)
INTERRUPTION_BELOW = 5
SHORT_INTERRUPTION_S = 180

IEEE_ORDER = 50
IEEE_VOLTAGE = ((1000, 5, 8), (69_000, 3, 5), (161_000, 1.5, 2.5), (inf, 1, 1.5))
"""The highest bus voltage in V, and the limits for each harmonic and for THD."""
IEEE_LAST_ORDERS = (10, 16, 22, 34, 50)
"""The last order of each of `CurrentRow.orders`."""
_OVER_1000 = nextafter(1000, inf)  # the last row is for "> 1000"
_TO_69_KV = (
    CurrentRow(20, (4, 2, 1.5, 0.6, 0.3), 5),
    CurrentRow(50, (7, 3.5, 2.5, 1, 0.5), 8),
    CurrentRow(100, (10, 4.5, 4, 1.5, 0.7), 12),
    CurrentRow(_OVER_1000, (12, 5.5, 5, 2, 1), 15),
    CurrentRow(inf, (15, 7, 6, 2.5, 1.4), 20),
)
_TO_161_KV = (
    CurrentRow(20, (2, 1, 0.75, 0.3, 0.15), 2.5),
    CurrentRow(50, (3.5, 1.75, 1.25, 0.5, 0.25), 4),
    CurrentRow(100, (5, 2.25, 2, 0.75, 0.35), 6),
    CurrentRow(_OVER_1000, (6, 2.75, 2.5, 1, 0.5), 7.5),
    CurrentRow(inf, (7.5, 3.5, 3, 1.25, 0.7), 10),
)
_ABOVE_161_KV = (
    CurrentRow(25, (1, 0.5, 0.38, 0.15, 0.1), 1.5),
    CurrentRow(50, (2, 1, 0.75, 0.3, 0.15), 2.5),
    CurrentRow(inf, (3, 1.5, 1.15, 0.45, 0.22), 3.75),
)
IEEE_CURRENT = ((69_000, _TO_69_KV), (161_000, _TO_161_KV), (inf, _ABOVE_161_KV))
IEEE_VOLTAGE_FACTORS = {("week", 95): 1.0, ("day", 99): 1.5}
IEEE_CURRENT_FACTORS = {("week", 95): 1.0, ("week", 99): 1.5, ("day", 99): 2.0}
"""Multiples of the tables for each percentile: a week's is of 10 min values, and a day's of 3 s values."""

IEEE_2014 = IeeeEdition("IEEE 519-2014", even_factor=0.25, last_reduced_order=50)
IEEE_2022 = IeeeEdition("IEEE 519-2022", even_factor=0.5, last_reduced_order=6)

# A name without a year keeps its edition for good, so that an upgrade changes no verdict.
EDITIONS: dict[str, EnEdition | IeeeEdition] = {
    "en50160": EN_2010,
    "en50160-2010": EN_2010,
    "en50160-2019": EN_2019,
    "ieee519": IEEE_2022,
    "ieee519-2014": IEEE_2014,
    "ieee519-2022": IEEE_2022,
}

Steps = tuple[tuple[float, float], ...]
"""A curve as (longest duration in s, level) pairs, in rising order of duration."""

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


# IEEE 1564: SARFI-X counts the sags below X % of nominal, after joining those that come close together.
SARFI_LEVELS = (90, 80, 70, 50, 10)
SARFI_JOINED_S = 60.0
