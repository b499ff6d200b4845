"""From the bytes of any transport to samples."""
