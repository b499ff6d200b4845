"""Turns records into what a person should be told."""

from typing import NamedTuple, TypedDict

from pqmon import wording
from pqmon.records import EventRecord, GapRecord, HeartbeatRecord, IncidentSummary, Record, is_event
from pqmon.records.events import kind_of
from pqmon.records.incidents import SEVERITIES, Severity

TROUBLE_S = 60.0
SILENCE_S = 5.0  # five heartbeats
_MOST_INCIDENTS = 100


class Notice(NamedTuple):
    time: float
    severity: Severity
    title: str
    text: str


class Followed(TypedDict):
    """An incident that is not over, or has no summary yet. Plain data, as it is saved with the cursor."""

    open: dict[str, EventRecord]
    gravest: EventRecord | None
    """Of the events that have ended."""
    severity: Severity | None
    """None until its summary has come."""


class IncidentWatch:
    def __init__(self, least: Severity, followed: dict[str, Followed]) -> None:
        self._least = SEVERITIES.index(least)
        self.followed = followed

    def take(self, record: Record) -> list[Notice]:
        notices = []
        if is_event(record):
            notices = self._take_event(record)
        elif record["topic"] == "incident.summary":
            notices = [self._take_summary(record)]
        elif record["topic"] == "status.run" and record["state"] == "start":
            # The outage that matters most may take the monitor with it before it can sum up.
            notices = [_unfinished(each) for each in self.followed.values()]
            self.followed.clear()
        return [each for each in notices if SEVERITIES.index(each.severity) >= self._least]

    def _take_event(self, event: EventRecord) -> list[Notice]:
        incident = self.followed.setdefault(event["incident"], Followed(open={}, gravest=None, severity=None))
        if len(self.followed) > _MOST_INCIDENTS:
            del self.followed[next(iter(self.followed))]
        if event["state"] == "start":
            incident["open"][event["id"]] = event
            return []
        incident["open"].pop(event["id"], None)
        incident["gravest"] = wording.gravest_first([event, incident["gravest"] or event])[0]
        if incident["open"] or incident["severity"] is None:
            return []
        del self.followed[event["incident"]]
        gravest = _gravest(incident)
        # An end that a gap or a stop forced says nothing of the supply.
        outcome = "Lost sight of" if _was_cut_off(event) else "Over"
        story = wording.event_story(gravest, in_progress=False)
        end = event["time"] + event["duration_s"]
        return [Notice(end, incident["severity"], f"{outcome}: {wording.event_title(gravest)}", story)]

    def _take_summary(self, summary: IncidentSummary) -> Notice:
        incident = self.followed.get(summary["incident"])
        title = wording.event_title(_gravest(incident)) if incident else "Incident"
        if incident and incident["open"]:
            incident["severity"], title = summary["severity"], f"Going on: {title}"
        else:
            self.followed.pop(summary["incident"], None)
        return Notice(
            summary["time"], summary["severity"], title, "\n".join([summary["text"], *_figures(summary)])
        )


def _was_cut_off(event: EventRecord) -> bool:
    return "partial" in event["flags"]


def _gravest(incident: Followed) -> EventRecord:
    return wording.gravest_first([*filter(None, [incident["gravest"]]), *incident["open"].values()])[0]


def _unfinished(incident: Followed) -> Notice:
    event = _gravest(incident)
    guess: Severity = (
        "critical" if event["topic"] == "event.interruption" else "warning" if kind_of(event).rms else "info"
    )
    text = f"{wording.event_story(event, in_progress=False)} The monitor went down before it could tell more."
    return Notice(event["time"], incident["severity"] or guess, wording.event_title(event), text)


def _figures(summary: IncidentSummary) -> list[str]:
    lines = []
    for name, levels in summary["channels"].items():
        found = {
            "before": levels["before_rms"],
            "lowest": levels["lowest_rms"],
            "highest": levels["highest_rms"],
            "after": levels["after_rms"],
        }
        parts = [f"{when} {wording.rms(name, value)}" for when, value in found.items() if value is not None]
        lines += [f"{name}: {', '.join(parts)}"] * bool(parts)
    return lines


class HealthWatch:
    """Tells of a daemon, source or store that has been lost for a minute, and of its return."""

    def __init__(self, told: dict[str, float], now_s: float) -> None:
        self.told = told
        """Each part whose loss was told, with the Unix time at which it was lost."""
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
            # Nothing is known of the other parts, so what was said of them stands.
            faults = {"daemon": "It sends nothing. Check `systemctl status pqmon`."}
            self._since_s, back = {"daemon": self._heard_s}, []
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
        if (
            gap["duration_s"] < TROUBLE_S
            or self.told.keys() - {"store"}
            or gap["time"] < self._explained_until
        ):
            return []
        return [Notice(gap["time"], "warning", "The monitor was down", wording.gap_line(gap))]
