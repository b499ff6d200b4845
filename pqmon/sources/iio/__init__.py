"""The `iio` source."""
