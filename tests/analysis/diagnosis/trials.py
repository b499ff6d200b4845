"""Runs the analyzer on a solved circuit."""

from tests.analysis.signals import analysed
from tests.support import of_topic


def summaries(case, *, currents=True, samples=None):
    channels = [name for name in case.channels if currents or name[0] == "U"]
    grid = {"nominal_voltage": case.nominal_v, "nominal_frequency": case.nominal_hz, "wiring": case.wiring}
    samples = case.samples if samples is None else samples
    return of_topic(
        analysed(samples[:, : len(channels)], case.rate, channels, only=(), grid=grid), "incident"
    )
