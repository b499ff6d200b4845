"""How a command that runs until it is told to stop hears of that."""

import signal
import threading


def stop_on_signals() -> threading.Event:
    """Poll it with `is_set`: `wait` takes a lock that the signal handler could find taken."""
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    return stop
