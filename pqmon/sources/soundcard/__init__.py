"""The `soundcard` source."""
