"""Numerics on arrays, knowing nothing of config or records.

Samples are float32 of shape (channels, frames). A position is a sample index that may have a fraction.
"""
