"""The analyzer: blocks of samples in, records out. No thread, clock, socket or file."""

from pqmon.analysis.analyzer import Analyzer
from pqmon.analysis.warmup import warm_up

__all__ = ["Analyzer", "warm_up"]
