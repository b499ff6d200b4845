"""Every stage, in the order in which they see a block."""

from pqmon.analysis.fourier import Fourier
from pqmon.analysis.frequency import Frequency
from pqmon.analysis.notch import Notch
from pqmon.analysis.observer import Observer
from pqmon.analysis.segment import Segment
from pqmon.analysis.stage import Stage
from pqmon.analysis.tracker import Tracker
from pqmon.analysis.waveform import LiveWaveform
from pqmon.analysis.window import Windows

# (the config section whose `enabled` switches it on, the stage)
STAGES: tuple[tuple[str, type[Stage]], ...] = (
    ("tracker", Tracker),
    ("window", Windows),
    ("window", Frequency),
    ("waveform", LiveWaveform),
    ("segment", Segment),
    ("observer", Observer),
    ("fourier", Fourier),
    ("notch", Notch),
)
