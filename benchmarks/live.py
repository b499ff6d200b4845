"""8 channels at 192 kS/s in real time, with a store and 20 subscribers, one of which never reads."""

import statistics
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import click
import msgpack
import zmq

from benchmarks.fed import blocks, cpu_s, fed_daemon, memory_mb
from pqmon.records import Record

RATE, CHANNELS, SUBSCRIBERS = 192_000, 8, 20
DEVICE_BUFFER_S = 0.2  # as a sound card is given


def read_to_the_end(subscribers: list[zmq.Socket[bytes]]) -> tuple[int, list[Record]]:
    """How many records the subscribers missed in all, and the first one's status and event records."""
    missed, news = 0, []
    last_seqs: dict[zmq.Socket[bytes], dict[str, int]] = {subscriber: {} for subscriber in subscribers}
    while last_seqs:
        for subscriber in zmq.select(list(last_seqs), [], [], 30)[0] or last_seqs:  # silence raises below
            record = msgpack.unpackb(subscriber.recv_multipart(zmq.NOBLOCK)[1])
            topic, seq, last_seq = record["topic"], record["seq"], last_seqs[subscriber]
            missed += seq - last_seq.get(topic, seq - 1) - 1
            last_seq[topic] = seq
            if subscriber is subscribers[0] and topic.startswith(("status.", "event.")):
                news.append(record)
            if record.get("state") == "stop":
                del last_seqs[subscriber]
    return missed, news


@click.command(help=__doc__)
@click.option("--duration", "duration_s", default=600, type=click.IntRange(5), help="Seconds to run for.")
@click.option("--waveform-mb", default=0, help="Room for a rolling record, which must lose nothing either.")
def main(duration_s: int, waveform_mb: int) -> None:
    signal = blocks(RATE, CHANNELS, duration_s)
    with (
        fed_daemon(RATE, CHANNELS, waveform_mb) as daemon,
        ExitStack() as sockets,
        ThreadPoolExecutor() as pool,
    ):
        sockets.enter_context(daemon.subscriber("", rcvhwm=1, rcvbuf=1024))
        readers = [sockets.enter_context(daemon.subscriber("")) for _ in range(SUBSCRIBERS - 1)]
        reading = pool.submit(read_to_the_end, readers)
        began_s = cpu_s(daemon.process.pid)
        overruns = daemon.feed(signal, DEVICE_BUFFER_S).count(None)
        peak_mb = memory_mb(daemon.process.pid, "VmHWM")
        used_s = cpu_s(daemon.process.pid) - began_s
        daemon.stop()
        missed, news = reading.result()
    beats = [record for record in news if record["topic"] == "status.heartbeat"]
    events = sum(record["topic"].startswith("event.") for record in news)
    gaps, fill_pct = beats[-1]["losses"]["gaps"], max(beat["ring_fill_pct"] for beat in beats)
    print(f"{CHANNELS} channels at {RATE} S/s for {duration_s} s; {SUBSCRIBERS} subscribers, one stalled")
    print(f"gaps {gaps}, blocks lost by the device {overruns}, events {events}, records missed {missed}")
    print(f"analysis thread {statistics.median(beat['load_pct'] for beat in beats):.0f} % of a core")
    print(f"ring at most {fill_pct:.1f} % full, memory at most {peak_mb:.0f} MB")
    print(f"the whole process {100 * used_s / duration_s:.0f} % of a core")
    rolling = beats[-1]["store"].get("waveform")
    if rolling:
        print(f"rolling record of {rolling['size_mb']} MB, which dropped {rolling['dropped_s']} s")
    if gaps or overruns or missed or events or (rolling and rolling["dropped_s"]):
        raise SystemExit("the daemon did not keep up")


if __name__ == "__main__":
    main()
