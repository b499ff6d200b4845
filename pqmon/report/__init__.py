"""Judges a stored period against EN 50160 or IEEE 519. `docs/report.md` gives the rules."""

from pqmon.report.build import Report, build_report

__all__ = ["Report", "build_report"]
