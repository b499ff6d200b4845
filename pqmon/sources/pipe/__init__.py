"""The `pipe` source."""
