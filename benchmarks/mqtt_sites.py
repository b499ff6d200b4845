"""Many sites into one Mosquitto, which is stopped midway: losses, repeats, delay, traffic and load.

Each site is a real store, its two sockets and a `pqmon mqtt` process. To fit one machine, the sites share
one analysis of a simulated three-phase grid, which each replays in real time from a moment of its own.
"""

import argparse
import json
import os
import re
import statistics
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

from pqmon.records import Record
from pqmon.records.topics import kept_as
from tests.bus.station import Station
from tests.mqtt.bridging import command
from tests.mqtt.mosquitto import Consumer, Mosquitto
from tests.store.made import wait_until
from tests.support import ROOT, run_pqmon

LENGTH_S = 120
OUTAGE_S = (50, 70)
STAGGER_S = 3.0


def script() -> list[tuple[float, Record]]:
    """The records that the bridge forwards by default, each with when it is due."""
    config, topics = ROOT / "config" / "simulator.toml", "--topics=event,aggregate,status.heartbeat"
    options = ["--set=source.speed=0", "--set=publish.endpoint=tcp://127.0.0.1:*", "--format=jsonl"]
    output = run_pqmon("run", "-c", config, f"--duration={LENGTH_S}", topics, *options, check=True).stdout
    records = list(map(json.loads, output.splitlines()))
    beat = next(each for each in records if each["topic"] == "status.heartbeat")
    records = [each for each in records if each["topic"] != "status.heartbeat"]
    records += [beat | {"elapsed_s": at_s, "seq": at_s} for at_s in range(LENGTH_S)]
    return [(each["elapsed_s"] + each["duration_s"], each) for each in records]


def cpu_s(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def peak_mb(pid: int) -> float:
    return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1000


def play(stations: list[Station], broker: Mosquitto) -> tuple[dict, float, float]:
    """Returns when each stored record was published, and when the broker stopped and was back."""
    records = script()
    plan = [
        (at_s + STAGGER_S * n / len(stations), n, each)
        for n in range(len(stations))
        for at_s, each in records
    ]
    sent, began, stopped_at, back_at = {}, time.monotonic(), 0.0, 0.0
    for at_s, number, record in sorted(plan, key=lambda each: each[0]):
        time.sleep(max(began + at_s - time.monotonic(), 0))
        if at_s >= OUTAGE_S[0] and not stopped_at:
            stopped_at = time.monotonic()
            broker.stop()
        if at_s >= OUTAGE_S[1] and not back_at:
            broker.start()
            back_at = time.monotonic()
        station, now = stations[number], time.monotonic()
        record = record | {"site": f"site{number}", "run": station.run.stamper.run, "time": time.time()}
        if record["topic"] == "status.heartbeat":
            record["store"] = station.recorder.status()
        station.send([record])
        if kept_as(record["topic"]):
            sent[record["site"], record["cursor"]] = now
    return sent, stopped_at, back_at


def arrivals(consumer: Consumer) -> list[tuple[tuple[str, int], float]]:
    stored = (each for each in consumer.messages if each.qos and not each.topic.endswith("/availability"))
    return [
        ((each.topic.split("/")[1], json.loads(each.payload)["cursor"]), each.timestamp) for each in stored
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=50)
    sites = parser.parse_args().sites
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(Path(name)))
        consumer, stations, bridges = broker.consumer(), [], []
        for number in range(sites):
            stations.append(stack.enter_context(Station(Path(name, str(number)))))
            bridges.append(stack.enter_context(command(stations[-1], broker, site=f"site{number}")).pid)
            wait_until(lambda: broker.log.read_text().count(" as pqmon") == len(bridges))
        used_s, began = sum(map(cpu_s, bridges)), time.monotonic()
        sent, stopped_at, back_at = play(stations, broker)
        load_pct = 100 * (sum(map(cpu_s, bridges)) - used_s) / sites / (time.monotonic() - began)
        broker_pct = 100 * cpu_s(broker.process.pid) / (time.monotonic() - back_at)
        deadline = time.monotonic() + 60
        while len(dict(arrivals(consumer))) < len(sent) and time.monotonic() < deadline:
            time.sleep(1)
        got, memory_mb = arrivals(consumer), max(map(peak_mb, bridges))
    first, lost = dict(reversed(got)), sent.keys() - dict(got).keys()
    delays_ms = [1000 * (at - sent[key]) for key, at in first.items() if sent[key] < stopped_at - 1]
    caught_up_s = max(at for key, at in first.items() if sent[key] < back_at) - back_at
    print(f"{sites} sites, {len(sent)} stored records: {len(lost)} lost, {len(got) - len(first)} repeated")
    median_ms, worst_ms = (statistics.quantiles(delays_ms, n=100)[at] for at in (49, 98))
    print(f"delay before the outage: median {median_ms:.1f} ms, 99 % within {worst_ms:.1f} ms")
    print(f"all had caught up {caught_up_s:.0f} s after the broker was back")
    print(f"a bridge: {load_pct:.2f} % of a core, {memory_mb:.0f} MB; the broker: {broker_pct:.1f} %")
    counts = Counter(each.topic.split("/", 2)[2] for each in consumer.messages)
    for topic in sorted(counts):
        size = sum(len(each.payload) for each in consumer.messages if each.topic.endswith(topic))
        print(f"{topic:<20}{size / counts[topic]:8.0f} bytes a message")
    sys.exit(bool(lost))


if __name__ == "__main__":
    main()
