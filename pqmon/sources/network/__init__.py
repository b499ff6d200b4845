"""The `network` source."""
