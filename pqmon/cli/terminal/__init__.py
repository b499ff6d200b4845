"""Drawing on the terminal."""
