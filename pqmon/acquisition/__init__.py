"""From a source to the analyzer's door.

    source -> Reader (own thread) -> Ring -> Sequencer (LossFinder, SampleClock) -> analyzer

The ring carries what happened, in order; the sequencer decides what it means.
"""

from pqmon.acquisition.sequencer import Sequencer
from pqmon.acquisition.system_clock import SystemClock
from pqmon.acquisition.thread import Acquisition

__all__ = ["Acquisition", "Sequencer", "SystemClock"]
