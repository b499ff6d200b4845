"""The daemon and its systemd protocol. Nothing is imported here: signals are handled before numba loads."""
