"""The detectors, and the log that gives their events ids and incidents."""
