"""From a source to the analyzer's door.

    source -> Reader (own thread) -> Ring -> Timeline (LossFinder, SampleClock) -> analyzer

The ring carries what happened, in order; the timeline decides what it means.
"""

from pqmon.acquisition.system_clock import SystemClock
from pqmon.acquisition.thread import Acquisition
from pqmon.acquisition.timeline import Timeline

__all__ = ["Acquisition", "SystemClock", "Timeline"]
