"""The store: records in SQLite, and waveform captures beside them. `docs/store.md` gives the format."""

from pqmon.store.history import History, Stretch
from pqmon.store.incidents import Incident, group_events
from pqmon.store.reader import StoredCapture, StoreReader
from pqmon.store.recorder import Recorder

__all__ = ["History", "Incident", "Recorder", "StoreReader", "StoredCapture", "Stretch", "group_events"]
