"""A real daemon is killed, while a real subscriber is stopped and resumed. `benchmarks.kills` does 100."""

import json
import random
import signal
import subprocess
import time
from contextlib import closing
from types import SimpleNamespace

import pytest

from pqmon.store import StoreReader
from tests.store import kills
from tests.store.made import wait_until
from tests.support import PQMON

KILLS = 2


@pytest.fixture(scope="module")
def story(tmp_path_factory):
    """The subscriber hears the first run, sleeps through two kills, and wakes in the last run."""
    folder, endpoint = tmp_path_factory.mktemp("kills"), f"tcp://127.0.0.1:{kills.lasting_port()}"
    config, output, chance = kills.write_config(folder, endpoint), folder / "watched", random.Random(5)
    told = SimpleNamespace(store=folder / "store", ages_s=[], faults=[], published=[])
    watch = [*PQMON, "watch", endpoint, "--since=0", "--topics=event,status.run,status.gap", "--format=jsonl"]
    with output.open("w") as out, subprocess.Popen(watch, stdout=out) as subscriber:
        try:
            for number in range(KILLS):
                with closing(kills.Witness(endpoint)) as witness, kills.daemon(config) as process:
                    witness.until_event(process)
                    if number == 0:
                        wait_until(lambda: witness.listen(0.01) or "event." in output.read_text())
                        subscriber.send_signal(signal.SIGSTOP)
                    witness.listen(chance.uniform(1, 1.5))  # not a wait: it picks the moment of the kill
                    killed_at = time.monotonic()
                told.ages_s += kills.missing_ages_s(told.store, witness.seen, killed_at)
                told.faults += kills.database_faults(told.store)
                told.published += witness.seen
            with closing(kills.Witness(endpoint)) as witness, kills.daemon(config) as process:
                witness.until_event(process)
                subscriber.send_signal(signal.SIGCONT)
                wait_until(lambda: witness.seen[0][1]["run"] in output.read_text())
                process.terminate()
                assert process.wait(60) == 0
            wait_until(lambda: '"state":"stop"' in output.read_text())
        finally:
            subscriber.kill()
    told.watched = list(map(json.loads, output.read_text().splitlines()))
    return told


def test_kills_leave_the_store_whole_with_no_event_lost_or_doubled(story):
    assert len(story.published) >= 4 * KILLS
    assert max(story.ages_s, default=0) < 1
    assert story.faults + kills.history_faults(story.store) == []
    assert sum(map(kills.is_downtime, StoreReader(story.store).records("status.gap"))) == KILLS


def test_a_stopped_subscriber_ends_with_exactly_the_stored_events(story):
    stored = sorted(StoreReader(story.store).records(["event", "status"]), key=lambda each: each["cursor"])
    assert len({each["run"] for each in stored}) == KILLS + 1
    assert story.watched == stored
