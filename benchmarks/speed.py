"""pqmon against pqopen-lib on the same signal: CPU time on one thread, with accuracy beside it."""

import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from importlib.metadata import version
from pathlib import Path

import click
import numpy as np
import soundfile
from threadpoolctl import threadpool_limits

from benchmarks import grid
from pqmon import Analyzer, Config
from pqmon.dsp.jit import Samples

RATE, SMALL_RATE, BLOCK_S = 50_000, 1000, 0.05
PEERS_WORK = ("tracker", "segment")  # the stages to switch off
_FULL_SCALE = 400.0
_FILE_S = 600
_DEFAULTS = "pqmon, every default stage"

Readings = dict[str, list[float]]


def blocks(frames: Samples, rate: int, duration_s: int) -> Iterator[Samples]:
    size = round(BLOCK_S * rate)
    for at in range(0, duration_s * rate, size):
        yield frames[at % len(frames) :][:size]


def run_pqmon(frames: Samples, duration_s: int, off: tuple[str, ...] = (), rate: int = RATE) -> Readings:
    sections = {name: {"enabled": False} for name in off}
    channels = {name: {"input": n + 1} for n, name in enumerate(grid.NAMES[: frames.shape[1]])}
    analyzer = Analyzer(Config.model_validate({"channels": channels, **sections}), rate)
    readings: Readings = {name: [] for name in grid.TRUTH}
    for block in blocks(frames, rate, duration_s):
        for record in analyzer.process(block):
            if record["topic"] == "measurement.window" and record["elapsed_s"] < grid.LOOP_S:
                first = record["channels"]["U1"]
                readings["frequency_hz"].append(record["frequency_hz"])
                readings["rms"].append(first["rms"])
                readings["h5"].append(first["harmonics_rms"][5])
                readings["h49"].append(first["harmonics_rms"][49])
                readings["active_w"].append(record["power"] and record["power"]["total"]["active_w"])
    return readings


def run_peer(frames: Samples, duration_s: int) -> Readings:
    from daqopen.channelbuffer import AcqBuffer
    from pqopen.powersystem import PowerSystem

    buffers = [AcqBuffer(dtype=np.float32) for _ in range(6)]
    clock = AcqBuffer(dtype=np.int64)
    system = PowerSystem(zcd_channel=buffers[0], input_samplerate=RATE)
    for voltage, current in zip(buffers[:3], buffers[3:], strict=True):
        system.add_phase(u_channel=voltage, i_channel=current)
    system.enable_harmonic_calculation(50)
    system.enable_nper_abs_time_sync(clock)
    system.enable_fluctuation_calculation(nominal_voltage=230)
    microseconds = np.arange(round(BLOCK_S * RATE)) * 1_000_000 // RATE
    for count, block in enumerate(blocks(frames, RATE, duration_s)):
        for buffer, column in zip(buffers, block.T, strict=True):
            buffer.put_data(column)
        clock.put_data(microseconds + round(count * BLOCK_S * 1e6))
        system.process()

    def read(name: str) -> np.ndarray:
        return system.output_channels[name].read_data_by_acq_sidx(RATE, duration_s * RATE)[0]

    harmonics = read("U1_H_rms")
    columns = read("Freq"), read("U1_rms"), harmonics[:, 5], harmonics[:, 49], read("P")
    return {name: column.tolist() for name, column in zip(grid.TRUTH, columns, strict=True)}


def cpu_s(work: Callable[[], object]) -> float:
    """Of this process and of those that it runs."""
    whose = resource.RUSAGE_CHILDREN
    before = time.process_time() + sum(resource.getrusage(whose)[:2])
    work()
    return time.process_time() + sum(resource.getrusage(whose)[:2]) - before


def write_wav(path: Path, frames: Samples, duration_s: int) -> Path:
    with soundfile.SoundFile(path, "w", RATE, frames.shape[1], "PCM_16") as file:
        for _ in range(duration_s // grid.LOOP_S):
            file.write(frames / _FULL_SCALE)
    return path


def analyze(path: Path, off: tuple[str, ...]) -> None:
    command = [sys.executable, "-m", "pqmon", "analyze", str(path), "--voltage=1,2,3", "--current=4,5,6"]
    command += [f"--scale={_FULL_SCALE}", f"--current-scale={_FULL_SCALE}"]
    subprocess.run(
        [*command, *(f"--set={name}.enabled=false" for name in off)], check=True, capture_output=True
    )


def worst_errors(readings: Readings) -> str:
    errors = {name: max(abs(each - grid.TRUTH[name]) for each in found) for name, found in readings.items()}
    shares = (f"{100 * errors[name] / grid.TRUTH[name]:9.4f} %" for name in ("rms", "h5", "h49", "active_w"))
    return f"{1000 * errors['frequency_hz']:8.3f} mHz" + "".join(shares)


@click.command(help=__doc__)
@click.option("--duration", "duration_s", default=60, help="Seconds of signal in each run.")
@click.option("--runs", default=5, help="Runs to take the median of.")
def main(duration_s: int, runs: int) -> None:
    frames = grid.loop(RATE)
    peer = f"pqopen-lib {version('pqopen-lib')}"
    engines = {
        peer: partial(run_peer, frames),
        "pqmon, tracker and segment off": partial(run_pqmon, frames, off=PEERS_WORK),
        _DEFAULTS: partial(run_pqmon, frames),
    }
    small = partial(run_pqmon, grid.loop(SMALL_RATE, 1), rate=SMALL_RATE)
    small_speeds = []
    commands = {"pqmon analyze, the two off": PEERS_WORK, "pqmon analyze, every default": ()}
    speeds: dict[str, list[float]] = {name: [] for name in (*engines, *commands)}
    with threadpool_limits(1), tempfile.TemporaryDirectory() as folder:
        errors = {name: worst_errors(engine(grid.LOOP_S)) for name, engine in engines.items()}
        short = write_wav(Path(folder, "short.wav"), frames, grid.LOOP_S)
        long = write_wav(Path(folder, "long.wav"), frames, grid.LOOP_S + _FILE_S)
        for _ in range(runs):  # in turns, so that a busy spell slows all alike
            for name, engine in engines.items():
                speeds[name].append(duration_s / cpu_s(partial(engine, duration_s)))
            small_speeds.append(duration_s / cpu_s(partial(small, duration_s)))
            for name, off in commands.items():
                start_up = cpu_s(partial(analyze, short, off))
                speeds[name].append(_FILE_S / (cpu_s(partial(analyze, long, off)) - start_up))

    print(f"3 voltages and 3 currents at {RATE} S/s in {1000 * BLOCK_S:g} ms blocks; medians of {runs} runs")
    heads = "".join(f"{head:>11}" for head in ("RMS", "5th", "49th", "power"))
    print(f"{'':32}{'× real time':>12}{'× peer':>8}   worst error: frequency{heads}")
    for name, found in speeds.items():
        speed = statistics.median(found)
        ratio = speed / statistics.median(speeds[peer])
        print(f"{name:32}{speed:12.0f}{ratio:8.1f}{'':13}{errors.get(name, '')}")
    speed = statistics.median(small_speeds)
    ratio = speed / statistics.median(speeds[_DEFAULTS])
    print(f"1 voltage at {SMALL_RATE} S/s, defaults: {speed:.0f} × real time, {ratio:.1f} times as fast")


if __name__ == "__main__":
    main()
