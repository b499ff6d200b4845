"""Gets the kernels ready before measuring begins.

Compiling takes 75 MB that are never given back, so a process of its own, which is this module
run as a script, fills numba's cache. It takes the config on standard input, and ends when that closes.
"""

import ctypes
import mmap
import os
import pickle
import re
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import structlog
from numba.core import event
from numba.core.registry import cpu_target
from numba.core.runtime.nrt import rtsys

from pqmon.analysis import warm_up
from pqmon.config import Config
from pqmon.service.notify import Notifier

NEWS_EVERY_S = 4.0

log = structlog.get_logger()


class _NotCached(Exception):
    def __init__(self, can_be_cached: bool) -> None:
        self.can_be_cached = can_be_cached


class _RefuseToCompile(event.Listener):
    def on_start(self, compiling: event.Event) -> None:
        raise _NotCached(can_be_cached=compiling.data["dispatcher"].stats.cache_path is not None)

    def on_end(self, compiling: event.Event) -> None:
        """Nothing was compiled."""


@contextmanager
def _from_the_cache_alone() -> Iterator[None]:
    """Even to load a kernel, numba would import its whole compiler and scipy's BLAS, which take 35 MB."""
    context = cpu_target.target_context
    context.refresh = lambda: rtsys.initialize(context)  # the one part of it that compiled code needs
    try:
        with event.install_listener("numba:compile", _RefuseToCompile()):
            yield
    finally:
        del context.refresh


def load_kernels(config: Config) -> None:
    try:
        with _from_the_cache_alone():
            return warm_up(config)
    except _NotCached as missing:
        can_be_cached = missing.can_be_cached
    if can_be_cached:
        _compile_elsewhere(config)
        with suppress(_NotCached), _from_the_cache_alone():
            return warm_up(config)
    else:
        log.warning("compiling the kernels at every start; set NUMBA_CACHE_DIR to a writable directory")
    warm_up(config)  # compiles here whatever the cache still lacks


def release_compiler() -> None:
    """Unmap the 70 MB of LLVM's code that loading has touched. A page that is needed again is read again.

    Only read-only mappings that still equal their file qualify. Off Linux it does nothing.
    """
    clean = r"^(\w+)-(\w+) r-.p .*/libllvmlite[^/\n]*\n(?:[A-Z].*\n)*?Anonymous: +0 kB"
    with suppress(OSError):
        for start, stop in re.findall(clean, Path("/proc/self/smaps").read_text("latin-1"), re.MULTILINE):
            address, length = ctypes.c_void_p(int(start, 16)), ctypes.c_size_t(int(stop, 16) - int(start, 16))
            ctypes.CDLL(None).madvise(address, length, mmap.MADV_DONTNEED)


def _compile_elsewhere(config: Config) -> None:
    log.info("compiling the kernels; only the first start does this, and it can take a minute or more")
    began_s = time.monotonic()
    command = [sys.executable, "-P", "-m", __name__]
    with (
        suppress(OSError),
        subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL, bufsize=0) as compiler,
    ):
        assert compiler.stdin
        compiler.stdin.write(pickle.dumps(config))
        while compiler.returncode is None:
            try:
                compiler.wait(NEWS_EVERY_S)
            except subprocess.TimeoutExpired:
                log.info("still compiling", waited_s=round(time.monotonic() - began_s))
                Notifier().still_starting("compiling the kernels")


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


if __name__ == "__main__":
    _config = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    warm_up(_config)
