"""What the charts show: the lowest and highest value in each of some hundred slices of the period."""

import math
from dataclasses import dataclass, field

import numpy as np

from pqmon.records import INTERVAL_S
from pqmon.report.period import Span
from pqmon.report.quantities import Quantity
from pqmon.report.screening import Screened
from pqmon.report.series import Floats, Mask, Series

_MOST_SLICES = 1008


@dataclass
class Trend:
    quantity: Quantity
    topic: str
    period: Span
    origin: float = field(init=False)
    """The first slice's start. It lies on the UTC tick at which the values' intervals begin."""
    slice_s: float = field(init=False)
    lowest: dict[str, Floats] = field(init=False)
    highest: dict[str, Floats] = field(init=False)
    flagged: Mask = field(init=False)
    """Slices with a value that was put aside."""

    def __post_init__(self) -> None:
        interval_s = INTERVAL_S[self.topic]
        self.slice_s = interval_s * math.ceil(self.period.length_s / interval_s / _MOST_SLICES)
        self.origin = self.period.start - self.period.start % interval_s
        slices = math.ceil((self.period.end - self.origin) / self.slice_s)
        self.lowest = {name: np.full(slices, np.nan) for name in self.quantity.channels}
        self.highest = {name: np.full(slices, np.nan) for name in self.quantity.channels}
        self.flagged = np.zeros(slices, dtype=bool)

    @property
    def is_empty(self) -> bool:
        return all(np.isnan(each).all() for each in self.highest.values())

    def peaks(self) -> dict[str, float | None]:
        peaks = {name: float(np.fmax.reduce(levels)) for name, levels in self.highest.items()}
        return {name: None if math.isnan(peak) else peak for name, peak in peaks.items()}

    def add(self, series: Series, screened: Screened) -> None:
        """Windows may overlap."""
        # A value marks the slices at both its ends: 150 cycles can be longer than 3 s, and skip one.
        margin_s = np.minimum(series.end - series.time, series.interval_s) / 20
        edges = (
            (series.time + margin_s, series.end - margin_s)
            if self.slice_s <= 3
            else ((series.time + series.end) / 2,)
        )
        for times in edges:
            at = np.clip((times - self.origin) // self.slice_s, 0, len(self.flagged) - 1).astype(int)
            self.flagged[at[screened.flagged]] = True
            for name in self.quantity.channels:
                levels = self.quantity.read(series, name).levels[screened.valid]
                np.fmin.at(self.lowest[name], at[screened.valid], levels)
                np.fmax.at(self.highest[name], at[screened.valid], levels)
