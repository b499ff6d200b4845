"""Every detector and stage, in the order in which they see a block."""

from collections.abc import Callable

from pqmon.analysis.events.rms import RmsEvents
from pqmon.analysis.events.transients import Transients
from pqmon.analysis.meter.frequency import Frequency
from pqmon.analysis.meter.waveform import LiveWaveform
from pqmon.analysis.meter.window import Windows
from pqmon.analysis.stage import Context, Stage
from pqmon.analysis.thd.fourier import Fourier
from pqmon.analysis.thd.notch import Notch
from pqmon.analysis.thd.observer import Observer
from pqmon.analysis.thd.segment import Segment
from pqmon.analysis.thd.tracker import Tracker


def _has_voltage(context: Context) -> bool:
    return bool(context.phases)


# (whether it has the channels that it needs, the detector)
DETECTORS: tuple[tuple[Callable[[Context], bool], type[Stage]], ...] = (
    (_has_voltage, RmsEvents),
    (_has_voltage, Transients),
)

# (the config section whose `enabled` switches it on, the stage). One that listens to
# another's records comes after it, so that it hears the last of them before it is flushed.
STAGES: tuple[tuple[str, type[Stage]], ...] = (
    ("tracker", Tracker),
    ("segment", Segment),
    ("window", Windows),
    ("window", Frequency),
    ("waveform", LiveWaveform),
    ("observer", Observer),
    ("fourier", Fourier),
    ("notch", Notch),
)
