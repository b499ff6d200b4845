"""What a store must remember besides its records: lifetime counters, and how to tidy up after a crash."""

import time
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Self, TypedDict

from pqmon.records import FLAGS, SCHEMA, EventRecord, GapRecord, Record, is_aggregate, is_event
from pqmon.records.events import EventProgress
from pqmon.records.measurements import EnergyCount
from pqmon.records.status import DOWNTIME_CAUSE


class RunSoFar(TypedDict):
    """What `records_after_crash` needs if this is the last that the store hears of a run."""

    site: str
    run: str
    time: float
    elapsed_s: float
    system_time: float
    unsynced: bool
    open_events: list[EventRecord]
    next_seq: dict[str, int]


class State(TypedDict):
    """The database's one row that is not a record."""

    totals: dict[str, float]
    run: RunSoFar | None
    crashed: bool


@dataclass(frozen=True)
class Totals:
    measured_s: float = 0.0
    """Time under measurement. Retention goes by this, because the system clock can be years off."""
    imported_wh: float = 0.0
    exported_wh: float = 0.0

    def __add__(self, other: Self) -> "Totals":
        return Totals(
            self.measured_s + other.measured_s,
            self.imported_wh + other.imported_wh,
            self.exported_wh + other.exported_wh,
        )

    @classmethod
    def from_state(cls, state: State) -> Self:
        return cls(**state["totals"])

    @property
    def moved_wh(self) -> float:
        return self.imported_wh + self.exported_wh

    @property
    def energy(self) -> EnergyCount:
        return {"imported_wh": self.imported_wh, "exported_wh": self.exported_wh}


class Ledger:
    """Follows all records of a run, stored or not."""

    def __init__(self) -> None:
        self._earlier_runs = Totals()
        self._this_run = Totals()
        self._newest: Record | None = None  # the record that reaches furthest
        self._open: dict[str, EventRecord] = {}
        self._next_seq: dict[str, int] = {}

    @property
    def totals(self) -> Totals:
        return self._earlier_runs + self._this_run

    def note(self, record: Record) -> None:
        if self._newest and record["run"] != self._newest["run"]:
            self._earlier_runs, self._this_run, self._newest = self.totals, Totals(), None
        reach_s = record["elapsed_s"] + record["duration_s"]
        if self._newest is None or reach_s >= self._this_run.measured_s:
            self._newest = record
            self._this_run = replace(self._this_run, measured_s=reach_s)
        if record["topic"] == "measurement.window" or is_aggregate(record):
            self._note_energy(record.get("energy"))
        self._next_seq[record["topic"]] = record["seq"] + 1
        if is_event(record):
            if record["state"] == "start":
                self._open[record["id"]] = record.copy()
            else:
                self._open.pop(record["id"], None)

    def _note_energy(self, energy: EnergyCount | None) -> None:
        if energy:  # an aggregate may come after a window that is newer
            self._this_run = Totals(
                self._this_run.measured_s,
                max(energy["imported_wh"] or 0.0, self._this_run.imported_wh),
                max(energy["exported_wh"] or 0.0, self._this_run.exported_wh),
            )

    def note_progress(self, open_events: Mapping[str, EventProgress]) -> None:
        for key in open_events.keys() & self._open.keys():
            self._open[key] = {**self._open[key], **open_events[key]}  # a new dict: a commit may hold the old

    def has_event_younger_than(self, age_s: float) -> bool:
        return any(self._this_run.measured_s - event["elapsed_s"] < age_s for event in self._open.values())

    def run_so_far(self) -> RunSoFar | None:
        if self._newest is None:
            return None
        return {
            "site": self._newest["site"],
            "run": self._newest["run"],
            "time": self._newest["time"] + self._newest["duration_s"],
            "elapsed_s": self._this_run.measured_s,
            "system_time": time.time(),
            "unsynced": "unsynced" in self._newest["flags"],
            "open_events": list(self._open.values()),
            "next_seq": dict(self._next_seq),
        }


def make_state(totals: Totals, run: RunSoFar | None, *, crashed_if_last: bool) -> State:
    return {"totals": asdict(totals), "run": run, "crashed": crashed_if_last}


def new_state() -> State:
    return make_state(Totals(), None, crashed_if_last=False)


def records_after_crash(state: State, restart_time: float, *, unsynced: bool) -> list[Record]:
    """Ends for the events that the last run left open, and a gap for the time since, as part of that run."""
    run = state["run"]
    if not run:
        return []
    next_seq = dict(run["next_seq"])

    def seq(topic: str) -> int:
        next_seq[topic] = next_seq.get(topic, 0) + 1
        return next_seq[topic] - 1

    records: list[Record] = [
        {
            **event,
            "seq": seq(event["topic"]),
            "state": "end",
            "duration_s": max(run["elapsed_s"] - event["elapsed_s"], 0.0),
            "flags": [flag for flag in FLAGS if flag in (*event["flags"], "gap", "partial")],
        }
        for event in run["open_events"]
    ]
    if state["crashed"]:
        downtime_s = restart_time - run["system_time"]
        # A board without a clock battery boots with an old time, so the downtime seems short or negative.
        in_doubt = unsynced or run["unsynced"] or downtime_s < 0
        gap: GapRecord = {
            "schema": SCHEMA,
            "topic": "status.gap",
            "site": run["site"],
            "run": run["run"],
            "seq": seq("status.gap"),
            "time": run["time"],
            "elapsed_s": run["elapsed_s"],
            "duration_s": max(downtime_s, 0.0),
            "flags": ["gap", "unsynced"] if in_doubt else ["gap"],
            "samples": None,
            "cause": DOWNTIME_CAUSE,
        }
        records.append(gap)
    return records
