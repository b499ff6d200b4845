"""The limit, the retries and the minute's patience, on simulated time."""

import json
import random

import numpy as np
import pytest

from pqmon.alert.notices import HealthWatch, Notice
from pqmon.alert.outbox import Outbox
from pqmon.records.status import DOWNTIME_CAUSE


@pytest.mark.parametrize("most", [2, 3, 12, 60])
def test_no_hour_has_more_than_the_limit_and_nothing_is_lost_or_waits_long(most):
    chance, outbox = random.Random(most), Outbox(most)
    added, told, sent_s, waits_s = 0, 0, [], []
    for now_s in range(6 * 3600):
        if now_s < 4 * 3600 and chance.random() < (0.2 if now_s % 5000 < 2000 else 0.002):
            outbox.add(Notice(now_s, "warning", "Sag", ""), now_s)
            added += 1
        if now_s % 1000 == 999:  # a restart
            outbox = Outbox(most).restored(json.loads(json.dumps(outbox.saved(1e9))), now_s, 1e9)
        if batch := outbox.next_batch(now_s):
            outbox.done(now_s, sent=True)
            told += len(batch.notices) + batch.unlisted
            sent_s.append(now_s)
            waits_s += [now_s - each.time for each in batch.notices]
    assert told == added
    assert min(np.array(sent_s[most:]) - sent_s[:-most]) >= 3600
    assert max(waits_s) <= 3600 / (most - most // 2) + 10


def test_attempts_go_on_and_are_at_most_30_s_apart():
    outbox, attempts_s = Outbox(12), []
    outbox.add(Notice(0, "warning", "Sag", ""), 0)
    for now_s in range(7200):
        if outbox.next_batch(now_s):
            attempts_s.append(now_s)
            outbox.done(now_s, sent=False)
    assert max(np.diff([0, *attempts_s, 7200])) == 30


def told(seconds_failing):
    watch, titles = HealthWatch({}, 0), []
    for now_s in range(200):
        state = "failing" if 10 <= now_s < 10 + seconds_failing else "ok"
        watch.hear({"source": {"state": "running"}, "store": {"state": state, "error": "disk full"}}, now_s)
        titles += [(now_s, each.title) for each in watch.check(now_s, 1e9 + now_s)]
    return titles


def test_a_store_is_missed_after_a_minute_and_not_before():
    assert told(59) == []
    assert told(100) == [(70, "The monitor has lost its store"), (110, "The monitor's store is back")]


def test_a_long_gap_is_told_unless_the_loss_was():
    gap = {"time": 1e9, "duration_s": 600, "samples": None, "cause": "downtime"}
    assert [each.text for each in HealthWatch({}, 0).take_gap(gap)] == ["No data for 10 min: downtime."]
    assert HealthWatch({}, 0).take_gap(gap | {"duration_s": 59}) == []
    assert HealthWatch({"daemon": 1e9}, 0).take_gap(gap) == []


def test_a_downtime_that_no_clock_could_measure_is_told():
    gap = {"time": 1e9, "duration_s": 0, "samples": None, "cause": DOWNTIME_CAUSE, "flags": ["gap"]}
    assert HealthWatch({}, 0).take_gap(gap) == []
    [notice] = HealthWatch({}, 0).take_gap(gap | {"flags": ["gap", "unsynced"]})
    assert "an unknown time" in notice.text


def test_a_source_stays_lost_through_a_daemon_that_keeps_restarting():
    watch, titles = HealthWatch({}, 0), []
    for now_s in range(200):
        if now_s % 30 < 20:
            watch.hear({"source": {"state": "opening", "error": None}, "store": None}, now_s)
        titles += [(now_s, each.title) for each in watch.check(now_s, 1e9 + now_s)]
    assert titles == [(60, "The monitor has lost its source")]
