"""The readings of IEC 61000-4-30: windows, aggregates, flicker, power and frequency."""
