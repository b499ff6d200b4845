"""What a person is told, and the notices about the monitor itself."""

from typing import NamedTuple

from pqmon import wording
from pqmon.records import GapRecord, HeartbeatRecord, RunRecord
from pqmon.records.incidents import Severity
from pqmon.records.status import DOWNTIME_CAUSE

TROUBLE_S = 60.0
SILENCE_S = 5.0  # five heartbeats


class Notice(NamedTuple):
    time: float
    severity: Severity
    title: str
    text: str


class HealthWatch:
    """Tells of a daemon, source or store that has been lost for a minute, and of its return."""

    def __init__(self, told: dict[str, float], now_s: float, stopped_at: float | None = None) -> None:
        self.told = told
        """Each part whose loss was told, with the Unix time at which it was lost."""
        self.stopped_at = stopped_at
        """When the last run stopped, until the next starts."""
        self._heard_s = now_s
        self._faults: dict[str, str] | None = None  # of the last heartbeat
        self._since_s: dict[str, float] = {}
        self._explained_until = 0.0

    def hear(self, heartbeat: HeartbeatRecord, now_s: float) -> None:
        self._heard_s, self._faults = now_s, {}
        source, store = heartbeat["source"], heartbeat["store"]
        if source["state"] != "running":
            self._faults["source"] = f"Nothing is being measured: {source['error'] or 'no samples come'}."
        if store and store["state"] in ("failing", "slow"):
            self._faults["store"] = (
                f"Records are not being kept: {store['error'] or 'the disk does not answer'}."
            )

    def check(self, now_s: float, time: float) -> list[Notice]:
        """`now_s` is monotonic, and `time` the same instant in Unix seconds."""
        if now_s - self._heard_s > SILENCE_S:
            # What was last known of the other parts stands, also through a daemon that keeps restarting.
            faults = {"daemon": "It sends nothing. Check `systemctl status pqmon`."}
            self._since_s["daemon"], back = self._heard_s, []
        elif self._faults is None:
            return []
        else:
            faults, back = self._faults, [part for part in self.told if part not in self._faults]
            self._since_s = {part: self._since_s.get(part, now_s) for part in faults}
        notices = []
        for part in back:
            lost_for = wording.duration(max(0.0, time - self.told.pop(part)))
            notices.append(
                Notice(time, "info", f"The monitor's {part} is back", f"It was lost for {lost_for}.")
            )
            self._explained_until = time
        for part, text in faults.items():
            if part not in self.told and (lost_s := now_s - self._since_s[part]) >= TROUBLE_S:
                self.told[part] = time - lost_s
                notices.append(Notice(time - lost_s, "warning", f"The monitor has lost its {part}", text))
        return notices

    def take_gap(self, gap: GapRecord) -> list[Notice]:
        """When the whole box was down, no one watched: the gap is the only word of it."""
        # A board without a clock battery cannot know for how long it was off.
        if gap["cause"] == DOWNTIME_CAUSE and "unsynced" in gap["flags"]:
            return self._was_down(gap["time"], f"No data for an unknown time: {gap['cause']}.")
        return self._was_down(gap["time"], wording.gap_line(gap)) if gap["duration_s"] >= TROUBLE_S else []

    def take_run(self, run: RunRecord) -> list[Notice]:
        """A box that was shut down properly, as by its UPS, leaves no gap."""
        stopped_at, self.stopped_at = self.stopped_at, run["time"] if run["state"] == "stop" else None
        if run["state"] == "stop" or stopped_at is None or run["time"] - stopped_at < TROUBLE_S:
            return []
        return self._was_down(stopped_at, f"It was stopped for {wording.duration(run['time'] - stopped_at)}.")

    def _was_down(self, time: float, text: str) -> list[Notice]:
        explained = self.told.keys() - {"store"} or time < self._explained_until
        return [] if explained else [Notice(time, "warning", "The monitor was down", text)]
