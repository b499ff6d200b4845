"""Emulated devices, behind the same kernel interfaces and sockets as the real ones."""

import fcntl
import os
import select
import socket
import struct
import termios
import threading
import time
import tty
from contextlib import closing, contextmanager, suppress
from itertools import count

import numpy as np
from daqopen.daqinfo import DaqInfo
from daqopen.daqzmq import DaqPublisher
from daqopen.duedaq import DueSerialSim

from pqmon.config import load_config
from pqmon.sources import build_source
from pqmon.sources.base import Loss
from tests.support import free_port

PATIENCE_S = 120


def config_for(source, **others):
    return load_config(None, {"source": source, **others})


def settings_for(**keys):
    return config_for({"type": "serial", "port": "/dev/port", "sample_rate": 800, **keys}).source


@contextmanager
def opened(source, **others):
    with closing(build_source(config_for(source, **others))) as built:
        yield built, built.open()


def take(source, frames):
    """Blocks and losses, until there are at least `frames` samples."""
    pieces, deadline = [], time.monotonic() + PATIENCE_S
    while frames > 0:
        assert time.monotonic() < deadline, f"{frames} samples never came"
        if isinstance(piece := source.read(), Loss):
            pieces.append(piece)
        elif piece is not None:
            pieces.append(piece.copy())
            frames -= len(piece)
    return pieces


def drain(source):
    """Read until the source raises."""
    deadline = time.monotonic() + PATIENCE_S
    while time.monotonic() < deadline:
        source.read()


def samples(pieces):
    return np.concatenate([piece for piece in pieces if not isinstance(piece, Loss)])


def losses(pieces):
    return [piece.samples for piece in pieces if isinstance(piece, Loss)]


def runs(pieces):
    """The unbroken stretches between losses."""
    stretches = [[]]
    for piece in pieces:
        stretches.append([]) if isinstance(piece, Loss) else stretches[-1].append(piece)
    return [np.concatenate(each) for each in stretches if each]


def fed(decoder, data, size=997):
    return [piece for at in range(0, len(data), size) for piece in decoder.feed(data[at : at + size])]


def sine(frames, rate, peak, start=0, degrees=0.0, frequency_hz=50):
    return peak * np.sin(
        2 * np.pi * frequency_hz * np.arange(start, start + frames) / rate + np.radians(degrees)
    )


class Device:
    """Runs `serve` in a thread, from `start` until `unplug`."""

    def __init__(self):
        self.stopping = threading.Event()
        self.muted = threading.Event()
        self._thread = threading.Thread(target=self.serve, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self.unplug()

    def unplug(self):
        if not self.stopping.is_set():
            self.stopping.set()
            self._thread.join()
            self.release()

    def write(self, descriptor, data):
        data = memoryview(data)
        while data and not self.stopping.is_set():
            if self.muted.is_set():
                self.stopping.wait()
            elif select.select([], [descriptor], [], 0.02)[1]:
                with suppress(BlockingIOError):
                    data = data[os.write(descriptor, data) :]


class Board(Device):
    """A board on a pseudo-terminal. Like an Arduino, it runs `program()` anew when its port is opened."""

    def __init__(self, link, program):
        super().__init__()
        self._program, self._link = program, link
        self.master, self.slave = os.openpty()
        tty.setraw(self.slave)
        os.set_blocking(self.master, False)
        # In packet mode the master hears of the flush with which pyserial ends its opening.
        fcntl.ioctl(self.master, termios.TIOCPKT, struct.pack("i", 1))
        link.symlink_to(os.ttyname(self.slave))
        self.source = {"type": "serial", "port": str(link)}
        self.output, self.unsent = iter(()), b""

    def serve(self):
        while not self.stopping.is_set():
            self.unsent = self.unsent or memoryview(next(self.output, b""))
            writers = [self.master] if self.unsent and not self.muted.is_set() else []
            readable, writable, _ = select.select([self.master], writers, [], 0.02)
            with suppress(BlockingIOError):
                if readable:
                    packet = os.read(self.master, 4096)
                    self.hear(packet[0] & termios.TIOCPKT_FLUSHREAD, packet[1:])
                elif writable:
                    self.unsent = self.unsent[os.write(self.master, self.unsent) :]

    def hear(self, was_opened, _data):
        if was_opened:
            self.output, self.unsent = iter(self._program()), b""

    def release(self):
        self._link.unlink()
        os.close(self.master)
        os.close(self.slave)


class Due(Board):
    """daqopen-lib's own model of the firmware, which takes the commands and makes the frames."""

    def __init__(self, link):
        super().__init__(link, None)
        self.firmware = DueSerialSim(realtime=False)
        self.commands, self._heard = [], b""

    def hear(self, _was_opened, data):
        *lines, self._heard = (self._heard + data).split(b"\n")
        for line in lines:
            self.commands.append(line.decode())
            self.firmware.write(line + b"\n")
            self.output, self.unsent = self._frames() if line == b"START" else iter(()), b""

    def _frames(self):
        while True:
            frame = bytearray(b"?")
            self.firmware.readinto(frame)
            yield bytes(frame)


class SlowDue(Board):
    """The firmware's loop: a command for each buffer that the converter fills, and stale frames first."""

    def __init__(self, link):
        super().__init__(link, None)
        self.settings = {"SETPRESCAL": 255, "SETDMABUFFERSIZE": 20_000}
        self._heard = b""
        self.output = self._loop()

    def hear(self, _was_opened, data):
        self._heard += data

    def _loop(self):
        number = None
        while True:
            line, _, self._heard = self._heard.partition(b"\n")
            command, *value = line.decode().split() or [""]
            self.settings[command] = value and int(value[0])
            number = {"START": 0, "STOP": None}.get(command, number)
            size, rate = self.settings["SETDMABUFFERSIZE"], 2e6 / (self.settings["SETPRESCAL"] + 1)
            full_s = time.monotonic() + size / rate
            while time.monotonic() < full_s:
                yield b""
            if number is not None:
                wave = sine(size, rate, 1000 if number > 9 else 300, start=number * size)
                yield b"\xff\xff" + struct.pack("<I", number) + np.round(2048 + wave).astype("<u2").tobytes()
                number += 1


class WifiBoard(Device):
    """Sends one of `chunks()` every `every_s`: to a UDP port, or anew to each TCP client."""

    def __init__(self, scheme, chunks, every_s):
        super().__init__()
        self._place, self._chunks, self._every_s = ("127.0.0.1", free_port()), chunks, every_s
        self._server = socket.create_server(self._place) if scheme == "tcp" else None
        self.source = {"type": "network", "address": "{}://{}:{}".format(scheme, *self._place)}

    def serve(self):
        while not self.stopping.is_set():
            if self._server and not select.select([self._server], [], [], 0.02)[0]:
                continue
            link = self._server.accept()[0] if self._server else socket.socket(type=socket.SOCK_DGRAM)
            with link, suppress(ConnectionError):
                began_s = time.monotonic()
                for n, chunk in enumerate(self._chunks()):
                    if self.stopping.wait(began_s + n * self._every_s - time.monotonic()):
                        return
                    if not self.muted.is_set():
                        link.sendto(chunk, self._place)

    def release(self):
        if self._server:
            self._server.close()


class Fifo(Device):
    """A FIFO whose writer sends each of `chunks`, and stays."""

    def __init__(self, path, chunks=()):
        super().__init__()
        if not path.exists():
            os.mkfifo(path)
        self._chunks = chunks
        self.descriptor = os.open(path, os.O_RDWR | os.O_NONBLOCK)

    def serve(self):
        for chunk in self._chunks:
            if self.stopping.is_set():
                return
            self.write(self.descriptor, chunk)

    def release(self):
        os.close(self.descriptor)


def iio_tree(root, types, files=None, *, name="adc", number=0, merged=True):
    """A device's sysfs directory. `types` maps each scan element to its type, in the order of indices."""
    device = root / "sys" / f"iio:device{number}"
    scan, buffer = ("buffer0", "buffer0") if merged else ("scan_elements", "buffer")
    tree = {"name": name, f"{buffer}/enable": 0, f"{buffer}/length": 2, f"{buffer}/watermark": 1}
    for index, (element, scan_type) in enumerate(types.items()):
        tree |= {
            f"{scan}/in_{element}_en": 0,
            f"{scan}/in_{element}_index": 3 * index,  # indices may have holes
            f"{scan}/in_{element}_type": scan_type,
        }
    for file, value in (tree | ({"sampling_frequency": 4000} if files is None else files)).items():
        (device / file).parent.mkdir(parents=True, exist_ok=True)
        (device / file).write_text(f"{value}\n")
    source = {"type": "iio", "device": name, "sysfs_directory": str(root / "sys"), "dev_directory": str(root)}
    return device, root / device.name, source


class DaqServer(Device):
    """daqopen-lib's publisher. It sends `packet(n)`, a block and its number, for n = 0, 1, ..."""

    def __init__(self, info, columns, packet, port=None):
        super().__init__()
        self.port = port or free_port()
        self.publisher = DaqPublisher(DaqInfo.from_dict(info), columns, port=self.port)
        self.source = {"type": "daqopen", "endpoint": f"tcp://127.0.0.1:{self.port}"}
        self._packet = packet

    def serve(self):
        for n in count():
            if self.stopping.wait(0.02):
                return
            if not self.muted.is_set():
                block, number = self._packet(n)
                self.publisher.send_data(block, number, time.time(), True)

    def release(self):
        self.publisher.sock.linger = 0
        self.publisher.terminate()
