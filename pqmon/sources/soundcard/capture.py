"""The sound card source's capture process: the only place where PortAudio is loaded.

PortAudio lists devices once in a process, and can hang or abort when a card or an audio server goes away.
A process of its own can always be ended and started afresh, and its callback never waits for the analysis.
It runs as a script, and imports nothing from pqmon so that it stays small.

Standard output carries messages, each a HEADER and a payload: DEVICES first, and then, once a line of
stream settings has come on standard input, STARTED and the SAMPLES. It ends when standard input closes.
"""

import json
import os
import queue
import struct
import sys
import threading
from typing import Any

HEADER = struct.Struct("<cI")
DEVICES, STARTED, SAMPLES, OVERFLOW, FAILED, NO_LIBRARY = b"D", b"R", b"S", b"O", b"F", b"L"
DRIVER_BUFFER_S = 0.2
PERIOD_S = DRIVER_BUFFER_S / 4
"""What PortAudio asks ALSA to deliver at a time."""
QUEUE_BLOCKS = 200

Message = tuple[bytes, bytes]


class _Backlog:
    """Blocks on their way from the callback to the pipe."""

    def __init__(self) -> None:
        self.messages: queue.SimpleQueue[Message] = queue.SimpleQueue()
        self._overflowed = False

    def copy(self, samples: Any, _frames: int, _time: Any, status: Any) -> None:
        if self.messages.qsize() > QUEUE_BLOCKS:
            self._overflowed = True
            return
        if self._overflowed or status.input_overflow or status.input_underflow:
            # The break may lie anywhere inside this block, so the block goes too.
            self._overflowed = False
            self.messages.put((OVERFLOW, b""))
        else:
            self.messages.put((SAMPLES, bytes(samples)))

    def finish(self) -> None:
        self.messages.put((FAILED, b"the stream stopped"))


def _send(kind: bytes, payload: bytes) -> None:
    sys.stdout.buffer.write(HEADER.pack(kind, len(payload)) + payload)
    sys.stdout.buffer.flush()


def _end_with_parent() -> None:
    sys.stdin.read()
    os._exit(0)


def _capture() -> None:
    try:
        import sounddevice
    except OSError as error:
        _send(NO_LIBRARY, str(error).encode())
        return
    default = sounddevice.default.device[0]
    devices = [{**device, "default": device["index"] == default} for device in sounddevice.query_devices()]
    _send(DEVICES, json.dumps(devices).encode())
    settings = json.loads(sys.stdin.readline())
    threading.Thread(target=_end_with_parent, daemon=True).start()
    backlog = _Backlog()
    stream = sounddevice.RawInputStream(
        **settings,
        dtype="float32",
        blocksize=0,  # as the driver delivers them: cutting them anew would blur their times of arrival
        latency=DRIVER_BUFFER_S,
        callback=backlog.copy,
        finished_callback=backlog.finish,
    )
    stream.start()
    _send(STARTED, json.dumps(stream.samplerate).encode())
    while True:
        _send(*backlog.messages.get())


if __name__ == "__main__":
    try:
        _capture()
    except Exception as error:
        _send(FAILED, str(error).encode())
    finally:
        os._exit(0)  # PortAudio's own exit handler may hang
