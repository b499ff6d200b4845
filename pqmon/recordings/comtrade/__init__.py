"""COMTRADE (IEEE C37.111), the format of fault recorders and relays."""

from pqmon.recordings.comtrade.write import write_comtrade

__all__ = ["write_comtrade"]
