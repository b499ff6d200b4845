"""From the arrival of the block that decides a sag to a subscriber having it, with a store."""

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import click
import msgpack
import numpy as np
import zmq

from benchmarks import grid
from benchmarks.fed import BLOCK_S, blocks, fed_daemon
from pqmon import Analyzer, Config
from pqmon.dsp.jit import Samples

RATE, CHANNELS = 50_000, 6
SAG_S, RESIDUAL = 0.1, 0.6


def with_sags(onsets_s: np.ndarray, duration_s: int) -> Iterator[Samples]:
    for count, block in enumerate(blocks(RATE, CHANNELS, duration_s)):
        time_s = count * BLOCK_S + np.arange(len(block)) / RATE
        since_s = time_s - onsets_s[np.searchsorted(onsets_s, time_s[-1]) - 1]
        sagged = block.copy()
        sagged[(since_s >= 0) & (since_s < SAG_S), 0] *= RESIDUAL
        yield sagged


def deciding_blocks(signal: Iterator[Samples]) -> list[int]:
    """For each sag, the block at which an analyzer of our own announces it."""
    channels = {name: {"input": n + 1} for n, name in enumerate(grid.NAMES[:CHANNELS])}
    analyzer = Analyzer(Config.model_validate({"channels": channels}), RATE)
    return [
        count
        for count, block in enumerate(signal)
        for record in analyzer.process(block)
        if (record["topic"], record.get("state")) == ("event.sag", "start")
    ]


def receive_sags(subscriber: zmq.Socket[bytes]) -> list[float]:
    received_s = []
    while True:
        record = msgpack.unpackb(subscriber.recv_multipart()[1])
        if (record["topic"], record.get("state")) == ("event.sag", "start"):
            received_s.append(time.perf_counter())
        elif record.get("state") == "stop":
            return received_s


@click.command(help=__doc__)
@click.option("--duration", "duration_s", default=300, type=click.IntRange(10), help="Seconds to run for.")
def main(duration_s: int) -> None:
    # At random, so that sags meet every stage's work and every part of a cycle and of a block.
    onsets_s = 3 + np.cumsum(np.random.default_rng(0).uniform(0.3, 1.3, 4 * duration_s))
    onsets_s = onsets_s[onsets_s < duration_s - 1]
    deciding = deciding_blocks(with_sags(onsets_s, duration_s))
    with (
        fed_daemon(RATE, CHANNELS) as daemon,
        daemon.subscriber("") as subscriber,
        ThreadPoolExecutor() as pool,
    ):
        receiving = pool.submit(receive_sags, subscriber)
        written_s = daemon.feed(with_sags(onsets_s, duration_s))
        daemon.stop()
        received_s = receiving.result()
    if not len(onsets_s) == len(deciding) == len(received_s):
        raise SystemExit(f"{len(received_s)} of {len(onsets_s)} sags came; run this on an idle machine")
    after_block_s = np.array(received_s) - [written_s[count] for count in deciding]
    after_onset_s = after_block_s + (np.array(deciding) + 1) * BLOCK_S - onsets_s
    print(f"{len(onsets_s)} sags; {CHANNELS} channels at {RATE} S/s in {1000 * BLOCK_S:g} ms blocks")
    print(f"{'ms to the subscriber':28}{'median':>8}{'99 %':>8}{'worst':>8}")
    for name, delays_s in ("from the deciding block", after_block_s), ("from the sag's onset", after_onset_s):
        print(
            f"{name:28}" + "".join(f"{1000 * each:8.1f}" for each in np.percentile(delays_s, [50, 99, 100]))
        )


if __name__ == "__main__":
    main()
