"""The spectrum and the phasors of the cycles that the viewer shows."""

import math

import numpy as np

from pqmon.dsp.cyclewise import group_spectrum
from pqmon.web.trends import rounded
from pqmon.web.viewer.picture import Picture

_MOST_VALUES = 1_000_000
_LONGEST_S = 12.0
_FEW_CYCLES = 10  # these tell their frequency less well than their surroundings do


def describe(picture: Picture) -> dict[str, object]:
    """Or a `note` on why there is none. Angles are against the first channel."""
    runs = picture.runs
    if (
        runs is None
        or sum(each.values.size for each in runs) > _MOST_VALUES
        or sum(each.end - each.time for each in runs) > _LONGEST_S
    ):
        return {"note": "Zoom in to see the spectrum of the visible cycles."}
    if not runs or not all(each.joined for each in runs[1:]):
        return {"note": "The spectrum needs a stretch without a gap."}
    signals, rate, values = runs[0].signals, runs[0].rate, np.hstack([each.values for each in runs])
    period = (
        picture.period if values.shape[1] < _FEW_CYCLES * picture.period else signals.period(values, rate)
    )
    cycles = math.floor((values.shape[1] + 0.49) / period)
    if not cycles:
        return {"note": "The spectrum needs at least one whole cycle."}
    phasors, groups = group_spectrum(values, period, cycles)
    angles_deg = np.angle(phasors * phasors[0].conjugate(), deg=True)
    channels = []
    for name, unit, wave, orders, angle_deg in zip(
        signals.names, signals.units, values, groups, angles_deg, strict=True
    ):
        rms = float(np.sqrt(np.mean(wave[: round(cycles * period)] ** 2)))
        channels.append(
            {
                "name": name,
                "unit": unit,
                "rms": rms,
                "angle_deg": float(angle_deg) if orders[1] > rms / 4 else None,  # else it is that of noise
                "orders": rounded(orders),
            }
        )
    return {"cycles": cycles, "frequency_hz": rate / period, "channels": channels}
