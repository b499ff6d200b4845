"""The store: records in SQLite, and waveform captures beside them. `docs/store.md` gives the format."""

from pqmon.store.reader import Incident, StoredCapture, StoreReader
from pqmon.store.recorder import Recorder

__all__ = ["Incident", "Recorder", "StoreReader", "StoredCapture"]
