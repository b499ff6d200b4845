"""The rolling record of every sample. `docs/waveforms.md` gives its format.

It is a row of reels, of which the oldest goes first. A reel is a row of pieces, each a few seconds of FLAC,
with an overview from which any zoom can be drawn without decoding them.
"""

from pqmon.store.rolling.reader import RollingReader
from pqmon.store.rolling.writer import RollingWriter

__all__ = ["RollingReader", "RollingWriter"]
