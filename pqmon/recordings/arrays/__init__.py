"""Samples as arrays: in memory, or in MATLAB and NumPy files."""
