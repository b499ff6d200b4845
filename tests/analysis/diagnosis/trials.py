"""Runs the analyzer on a solved circuit."""

from tests.analysis.signals import analysed, ended
from tests.support import of_topic

_SUDDEN = ("sag", "swell", "interruption", "rvc", "transient", "phase_jump")


def summaries(case, *, currents=True, samples=None):
    """Of the incidents that the disturbance raised, and not those of a grid that is merely off nominal."""
    channels = [name for name in case.channels if currents or name[0] == "U"]
    grid = {"nominal_voltage": case.nominal_v, "nominal_frequency": case.nominal_hz, "wiring": case.wiring}
    samples = case.samples if samples is None else samples
    records = analysed(samples[:, : len(channels)], case.rate, channels, only=(), grid=grid)
    raised = {event["incident"] for event in ended(records) if event["topic"][6:] in _SUDDEN}
    found = (each for each in of_topic(records, "incident.summary") if each["incident"] in raised)
    return sorted(found, key=lambda each: each["time"])
