"""Which run speaks for a time, and what it costs to ask."""

import random
import sqlite3
import time

import pytest

from pqmon.store import History, Recorder, codec, group_events, history, reader
from tests.store.made import T0, Run, fill, store_config

DAY_S, YEAR_S = 86_400, 365 * 86_400


def recording(from_s, to_s, *events, flags=(), **settings):
    """A run with a value for each 10 min. An event is its start, from T0, and its duration."""
    run = Run(T0 + from_s)

    def status(state, at_s):
        return run.record("status.run", at_s, flags=flags, state=state, settings=settings, channels={})

    values = (
        run.record("aggregate.10min", at_s, 600, flags, channels={}) for at_s in range(0, to_s - from_s, 600)
    )
    messages = [each | {"flags": list(flags)} for at_s, s in events for each in run.event(at_s - from_s, s)]
    timed = sorted([*values, *messages], key=lambda each: each["time"] + each["duration_s"])
    return [status("start", 0), *timed, status("stop", to_s - from_s)]


def starts(records):
    return [round(each["time"] - T0, 3) for each in records]


@pytest.mark.parametrize("seed", range(5))
def test_each_moment_is_told_by_the_last_run_that_measured_it(tmp_path, seed):
    chance, records, winner = random.Random(seed), [], {}
    for _ in range(8):
        first = chance.randrange(60)
        slots = range(first, first + chance.randrange(1, 20))
        run = recording(600 * slots.start, 600 * slots.stop, *((600 * n + 7, 0.1) for n in slots))
        records += run
        winner |= dict.fromkeys(slots, run[0]["run"])
    store = fill(tmp_path, records)
    since, until = T0 + 600 * chance.randrange(30), T0 + 600 * chance.randrange(40, 80)
    expected = [(n, winner[n]) for n in sorted(winner) if since <= T0 + 600 * n < until]

    for told in (
        store.values("aggregate.10min", since, until),
        store.trend(since, until),
        store.events(since, until),
        (each.events[0] for each in reversed(store.incidents(since, until))),
    ):
        assert [((each["time"] - T0) // 600, each["run"]) for each in told] == expected
    slots = [
        (range(int(s.start - T0) // 600, int(s.end - T0) // 600), s) for s in store.stretches(since, until)
    ]
    assert [(n, each.setup["run"]) for numbers, each in slots for n in numbers] == expected


def test_an_event_that_a_later_run_has_partly_measured_keeps_the_rest(tmp_path):
    store = fill(tmp_path, recording(0, 3600, (100, 3000)) + recording(0, 1200))
    [event] = store.events(T0, T0 + 3600)
    assert (event["time"] - T0, event["duration_s"], event["beyond_s"]) == (1200, 1900, 1900)
    assert (event["flags"], list(store.events(T0, T0 + 1200))) == (["partial"], [])


def test_a_long_event_of_a_run_that_lost_is_gone_from_any_part_of_its_time(tmp_path):
    store = fill(tmp_path, recording(0, 36_000, (1, 35_000)) + recording(0, 18_000))
    assert list(store.events(T0 + 9000, T0 + 9060)) == []
    assert starts(store.events(T0 + 17_000, T0 + 19_000)) == [18_000]
    assert list(store.standing("event.", T0, T0 + 60)) == []


def test_a_short_recording_does_not_cost_a_longer_one_its_whole_value(tmp_path):
    short = Run(T0 + 100).record("aggregate.10min", 0, 30, ["partial"], channels={})
    assert starts(fill(tmp_path, [*recording(0, 600), short]).values("aggregate.10min")) == [0]


def test_3s_values_may_overlap_at_a_tick_but_not_after_a_step_back(tmp_path):
    run = Run()
    values = [run.record("aggregate.3s", at_s, 3, channels={}) for at_s in (599, 600, 603)]
    values[2]["time"] -= 3
    assert [each["elapsed_s"] for each in fill(tmp_path, values).values("aggregate.3s")] == [599, 603]


def test_a_downtime_is_kept_when_the_next_run_boots_with_an_old_time(tmp_path):
    before = recording(0, 1200)[:-1]
    downtime = Run().record("status.gap", 1202, 0, ["unsynced"], samples=None) | {"run": before[0]["run"]}
    store = fill(tmp_path, [*before, downtime, *recording(600, 2400, flags=["unsynced"])])
    assert starts(store.gaps(T0, T0 + 2400)) == [1202]


def test_a_run_that_follows_at_once_takes_nothing_from_the_one_before(tmp_path):
    store = fill(tmp_path, recording(0, 600, (599.9, 0.1)) + recording(600, 1200, (600, 0.1)))
    assert starts(store.events(T0, T0 + 1200)) == [599.9, 600]


@pytest.mark.parametrize("first_flags", [(), ["unsynced"]])
def test_a_boot_with_an_old_time_hides_no_event(tmp_path, first_flags):
    before, after = (
        recording(0, 3600, (3590, 10), flags=first_flags),
        recording(3000, 4200, (3100, 1), flags=["unsynced"]),
    )
    store = fill(tmp_path, before + after)
    assert starts(store.events(T0, T0 + 4200)) == [3100, 3590]
    runs = [each["run"] for each in store.values("aggregate.10min", T0 + 3000)]
    assert runs == [(after if first_flags else before)[0]["run"], after[0]["run"]]


def test_a_run_does_not_claim_the_time_that_its_clock_stepped_over(tmp_path):
    stepped = recording(-1200, 1200)
    for record in stepped[3:]:
        record["time"] += 7200
    store = fill(tmp_path, recording(1200, 3600, (2000, 1)) + stepped)
    assert starts(store.events(T0 - DAY_S, T0 + DAY_S)) == [2000]
    assert [round(each.end - each.start) for each in store.stretches(T0 - DAY_S, T0 + DAY_S)] == [
        1200,
        2400,
        1200,
    ]


def test_a_start_that_never_measured_speaks_for_nothing(tmp_path):
    failed = Run(T0 + 100)
    start, stop = (failed.record("status.run", 0, state=state, settings={}) for state in ("start", "stop"))
    store = fill(tmp_path, [*recording(0, 600, (100.2, 0.1)), start, stop | {"time": T0 + 101}])
    assert (len(store.stretches(T0, T0 + 600)), starts(store.events(T0, T0 + 600))) == (1, [100.2])


def test_catch_up_from_a_time_leaves_out_a_run_that_lost_and_from_a_cursor_does_not(tmp_path):
    fill(tmp_path, recording(0, 600, (10, 1)) + recording(0, 600, (20, 1)))
    with Recorder(store_config(tmp_path)) as recorder:
        assert starts(recorder.replay(0, recorder.cursor, ["event."], T0)) == [20, 20]
        assert starts(recorder.replay(0, recorder.cursor, ["event."], None)) == [10, 10, 20, 20]


def test_an_open_event_lasts_to_the_last_sync_and_one_without_an_end_to_the_end_of_its_run(tmp_path):
    lost = [each for each in recording(0, 1200, (100, 900)) if each.get("state") != "end"]
    fill(tmp_path, lost)
    with sqlite3.connect(tmp_path / "pqmon.db") as database:
        database.execute("DELETE FROM state")
    running = [each for each in recording(6000, 9000, (6100, 9)) if each.get("state") not in ("end", "stop")]
    store = fill(tmp_path, running)
    assert [each["duration_s"] for each in store.events(T0, T0 + 9000)] == [1100, 2900]
    assert starts(store.events(T0 + 8000, T0 + 9000)) == starts(store.open_events()) == [6100]


@pytest.mark.parametrize("values_from_s", [0, 5400])
def test_the_cost_of_a_minute_does_not_grow_with_the_events_before_it(tmp_path, monkeypatch, values_from_s):
    spikes = [(100 + n / 2, 0.001) for n in range(1500)]
    records = recording(0, 6000, (50, 5900), *spikes, (5430, 0.1))
    store = fill(tmp_path, (r for r in records if "id" in r or r["elapsed_s"] >= values_from_s))
    decoded, decode = [], codec.decode
    monkeypatch.setattr(reader.codec, "decode", lambda *blobs: decoded.append(1) or decode(*blobs))
    assert starts(store.events(T0 + 5400, T0 + 5460)) == [50, 5430]
    assert starts(each.events[0] for each in store.incidents(limit=2)) == [5430, 849.5]
    assert len(store.stretches(T0 + 5400, T0 + 5460)) == 1
    assert len(decoded) < 150


def test_incidents_are_paged_by_their_first_event_and_found_by_topic(tmp_path):
    run = Run()
    lasting = [*run.event(5, kind="rvc", incident="a"), *run.event(30, kind="swell", incident="a")]
    store = fill(tmp_path, [*lasting, *run.event(10, incident="b"), *run.event(20, incident="c")])
    assert [each.id for each in store.incidents(limit=2)] == ["c", "b"]
    assert [each.id for each in store.incidents(until=T0 + 10)] == ["a"]
    assert [each.id for each in store.incidents(until=T0 + 8, rms=True)] == ["a"]


def test_sags_are_found_without_a_walk_through_the_transients(tmp_path, monkeypatch):
    run, steps, connect = Run(), [], reader.connect_read_only
    spikes = [run.event(100 + n, 0.001, "transient")[1] for n in range(2000)]
    store = fill(tmp_path, [*run.event(1), *spikes])

    def counting(path):
        database = connect(path)
        database.set_progress_handler(lambda: steps.append(1), 1)
        return database

    monkeypatch.setattr(reader, "connect_read_only", counting)
    assert starts(each.events[0] for each in store.incidents(rms=True)) == [1]
    assert len(steps) < len(spikes)


def test_a_huge_incident_keeps_its_sag_and_counts_the_rest(tmp_path, monkeypatch):
    monkeypatch.setattr(history, "MAX_INCIDENT_MESSAGES", 10)
    run = Run()
    spikes = [run.event(n, kind="transient", incident="a")[1] for n in range(30)]
    incident = fill(tmp_path, [*spikes, *run.event(31, incident="a")]).incident("a")
    assert (len(incident.events), incident.events[-1]["topic"], incident.more) == (9, "event.sag", 22)


def test_an_end_wins_in_whatever_order_the_messages_come():
    start, end = Run().event(1)
    assert [each.events for each in group_events([end, start])] == [[end]]


def test_a_run_dated_years_ahead_is_no_part_of_the_period_and_its_downtime_ends(tmp_path):
    first, ahead = recording(0, 1200), round(time.time() - T0) + 10 * YEAR_S
    downtime = Run().record("status.gap", 1200, ahead, samples=None) | {"run": first[0]["run"]}
    keep_days = dict.fromkeys(
        ("aggregate_10min", "event"), 1e5
    )  # added like this, the gap counts as measured
    store = fill(
        tmp_path,
        [*first, downtime, *recording(ahead, ahead + 600), *recording(1800, 3000)],
        store__keep_days=keep_days,
    )
    assert store.period() == (T0, T0 + 3000)
    assert [each["duration_s"] for each in store.gaps(T0, T0 + 3000)] == [600]
    assert store.gaps(T0 + 2000, T0 + 3000) == []
    assert starts(store.gaps(T0 + 1500, T0 + 3000)) == [1200]


def test_a_reader_whose_own_clock_is_behind_still_finds_the_period(tmp_path, monkeypatch):
    store = fill(tmp_path, recording(10 * YEAR_S, 10 * YEAR_S + 600) + recording(0, 3 * DAY_S))
    for now in (0.0, T0):
        monkeypatch.setattr(time, "time", lambda now=now: now)
        assert store.period() == (T0, T0 + 3 * DAY_S)


def test_the_settings_of_a_time_are_those_of_its_run(tmp_path):
    store = fill(tmp_path, recording(0, 600, name="a") + recording(1200, 1800, name="b"))
    names = [store.setup_at(moment)["settings"]["name"] for moment in (T0 + 10, T0 + 900, T0 + 1500, None)]
    assert (names, store.setup_at(T0 - 10)) == (["a", "a", "b", "b"], None)


def test_a_store_that_is_not_laid_out_yet_is_empty(tmp_path):
    (tmp_path / "pqmon.db").touch()
    store = History(tmp_path)
    assert (store.period(), store.incidents(), list(store.events(0, T0))) == (None, [], [])
