"""Every detector and stage, in the order in which they see a block."""

from collections.abc import Callable

from pqmon.analysis.events.distortion import HarmonicDistortion
from pqmon.analysis.events.frequency import FrequencyEvents
from pqmon.analysis.events.overcurrent import Overcurrents
from pqmon.analysis.events.phase_jump import PhaseJumps
from pqmon.analysis.events.rms import RmsEvents
from pqmon.analysis.events.transients import Transients
from pqmon.analysis.events.unbalance import Unbalances
from pqmon.analysis.meter.frequency import Frequency
from pqmon.analysis.meter.waveform import LiveWaveform
from pqmon.analysis.meter.window import Windows
from pqmon.analysis.stage import Context, Stage
from pqmon.analysis.thd.fourier import Fourier
from pqmon.analysis.thd.notch import Notch
from pqmon.analysis.thd.observer import Observer
from pqmon.analysis.thd.segment import Segment
from pqmon.analysis.thd.tracker import Tracker
from pqmon.config.grid import unit_of


def _has_voltage(context: Context) -> bool:
    return bool(context.phases)


def _has_current(context: Context) -> bool:
    return any(unit_of(name) == "A" for name in context.channels)


# (whether it has the channels that it needs, the detector)
DETECTORS: tuple[tuple[Callable[[Context], bool], type[Stage]], ...] = (
    (_has_voltage, RmsEvents),
    (_has_voltage, Transients),
    (_has_voltage, PhaseJumps),
    (_has_voltage, FrequencyEvents),
    (_has_current, Overcurrents),
)

# (the config section whose `enabled` switches it on, the stage). One that listens to
# another's records comes after it, so that it hears the last of them before it is flushed.
STAGES: tuple[tuple[str, type[Stage]], ...] = (
    ("tracker", Tracker),
    ("segment", Segment),
    ("window", Windows),
    ("window", HarmonicDistortion),
    ("window", Unbalances),
    ("window", Frequency),
    ("waveform", LiveWaveform),
    ("observer", Observer),
    ("fourier", Fourier),
    ("notch", Notch),
)
