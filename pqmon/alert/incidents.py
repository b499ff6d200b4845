"""Follows each incident to its end, and says what a person should be told of it."""

from typing import TypedDict

from pqmon import standards, wording
from pqmon.alert.notices import Notice
from pqmon.records import EventRecord, IncidentSummary, Record, WindowRecord, is_event
from pqmon.records.events import beyond_s, kind_of
from pqmon.records.incidents import SEVERITIES, Severity

_LASTING_S = 10.0  # an event that lasts longer has had its summary
_SURE_S = 5.0  # an end that a gap or a stop forced lies less far before it
_MOST_INCIDENTS = 100
_ITIC: dict[str | None, Severity] = {"no damage": "warning", "prohibited": "critical"}


class Followed(TypedDict):
    """An incident that is not over, or has no summary yet. Plain data, as it is saved with the cursor."""

    open: dict[str, EventRecord]
    ended: EventRecord | None
    """The gravest event whose end has yet to be told."""
    summed_up: bool
    going_on: Severity | None
    """As which it was told to be going on. None while only hysteresis holds it open."""


class IncidentWatch:
    def __init__(self, least: Severity, followed: dict[str, Followed]) -> None:
        self._least = SEVERITIES.index(least)
        self.followed = followed
        self._beyond_since: dict[tuple[str, str], float] = {}  # by run and topic

    def take(self, record: Record) -> list[Notice]:
        """A heartbeat must not come before the stored records that it followed."""
        if is_event(record):
            notices = self._take_event(record)
        elif record["topic"] == "incident.summary":
            notices = [self._take_summary(record)]
        elif record["topic"] == "measurement.window":
            notices = self._take_window(record)
        else:
            notices = [each for name in list(self.followed) for each in self._review(name, record)]
        return [each for each in notices if SEVERITIES.index(each.severity) >= self._least]

    def _take_event(self, event: EventRecord) -> list[Notice]:
        name = event["incident"]
        if name not in self.followed and event["duration_s"] > _LASTING_S:
            return []  # it began before the first start
        incident = self.followed.setdefault(
            name, Followed(open={}, ended=None, summed_up=False, going_on=None)
        )
        if len(self.followed) > _MOST_INCIDENTS:
            del self.followed[next(iter(self.followed))]
        if incident["summed_up"] and event["id"] not in incident["open"]:
            return []  # a deep part, split off after the summary told of it
        if event["state"] == "start":
            incident["open"][event["id"]] = event
            return []
        incident["open"].pop(event["id"], None)
        incident["ended"] = wording.gravest_first([event, incident["ended"] or event])[0]
        is_over = incident["summed_up"] and not incident["open"] and "partial" not in event["flags"]
        return self._tell_end(name, "Over") if is_over else []

    def _take_summary(self, summary: IncidentSummary) -> Notice:
        title = "Incident"
        if incident := self.followed.get(summary["incident"]):
            if summary["ongoing"] and incident["open"]:
                incident["ended"], incident["going_on"] = None, summary["severity"]
            title = "Going on: " * bool(incident["going_on"]) + _title(_gravest(incident))
            incident["ended"], incident["summed_up"] = None, True
            if not incident["open"]:
                del self.followed[summary["incident"]]
        text = "\n".join([summary["text"], *_figures(summary)])
        return Notice(summary["time"], summary["severity"], title, text)

    def _take_window(self, window: WindowRecord) -> list[Notice]:
        """A supply that drifts out of its band first crosses it for an instant, which is all that its
        summary tells. The same event then goes on for hours, and no further message comes until its end.
        """
        now_s, found = window["elapsed_s"], _beyond(window)
        keys = [(window["run"], topic) for topic in found]
        self._beyond_since = {key: self._beyond_since.get(key, now_s) for key in keys}
        notices = []
        for (_, topic), since_s in self._beyond_since.items():
            severity, limit, levels = found[topic]
            holders = [
                (each, event)
                for each in self.followed.values()
                for event in each["open"].values()
                if event["topic"] == topic
            ]
            if now_s - since_s < _LASTING_S or not holders:
                continue
            if all(each["summed_up"] and each["going_on"] in (None, "info") for each, _ in holders):
                incident, event = holders[-1]
                incident["going_on"] = severity
                title = f"Going on: {kind_of(event).name} on {wording.listed(list(levels))}"
                lasted = wording.duration(round(now_s - since_s))
                now = ", ".join(f"{name} is at {wording.rms(name, rms)}" for name, rms in levels.items())
                text = f"The voltage has been {limit} % of nominal for {lasted}. {now}."
                notices.append(Notice(window["time"] - (now_s - since_s), severity, title, text))
        return notices

    def _review(self, name: str, status: Record) -> list[Notice]:
        """`partial` does not say which side of an event was cut. Only that measuring went on shows it."""
        incident = self.followed[name]
        ended, is_past = incident["ended"], _gravest(incident)["run"] != status["run"]
        if is_past and not incident["summed_up"]:
            return [_unfinished(self.followed.pop(name))]
        if is_past:
            incident["ended"], incident["open"] = _gravest(incident), {}
            return self._tell_end(name, "Lost sight of")
        if not (ended and incident["summed_up"]):
            return []
        if status["elapsed_s"] > ended["elapsed_s"] + ended["duration_s"] + _SURE_S:
            return self._tell_end(name, "Over")
        if status["topic"] in ("status.gap", "status.run"):
            return self._tell_end(name, "Lost sight of" if "partial" in ended["flags"] else "Over")
        return []

    def _tell_end(self, name: str, outcome: str) -> list[Notice]:
        incident = self.followed[name]
        event, gravest, incident["ended"] = incident["ended"], _gravest(incident), None
        if not incident["open"]:
            del self.followed[name]
        if event is not gravest or not (incident["going_on"] or beyond_s(gravest) > _LASTING_S):
            return []
        self._beyond_since.pop((gravest["run"], gravest["topic"]), None)  # its last window is yet to come
        by_curve = _ITIC.get(gravest.get("itic"), "info")
        severity = max(incident["going_on"] or "info", by_curve, key=SEVERITIES.index)
        text = wording.event_story(gravest, in_progress=False)
        if incident["open"]:
            text += f" The {kind_of(_gravest(incident)).name.lower()} has not ended yet."
        end = gravest["time"] + gravest["duration_s"]
        return [Notice(end, severity, f"{outcome}: {_title(gravest)}", text)]


def _gravest(incident: Followed) -> EventRecord:
    return wording.gravest_first([*filter(None, [incident["ended"]]), *incident["open"].values()])[0]


def _title(event: EventRecord) -> str:
    """A start message names only the phases that crossed first."""
    return wording.event_title(event) if event["state"] == "end" else kind_of(event).name


def _beyond(window: WindowRecord) -> dict[str, tuple[Severity, str, dict[str, float]]]:
    """By topic: how grave the ITIC curve finds it if it lasts, the limit, and the voltages beyond that."""
    low, high = {}, {}
    for name, channel in window["channels"].items():
        if 100 - (channel.get("underdeviation_pct") or 0) < standards.DIP_BELOW:
            low[name] = channel["rms"]
        if 100 + (channel.get("overdeviation_pct") or 0) > standards.SWELL_ABOVE:
            high[name] = channel["rms"]
    found: dict[str, tuple[Severity, str, dict[str, float]]] = {
        "event.sag": ("warning", f"below {standards.DIP_BELOW:g}", low),
        "event.swell": ("critical", f"above {standards.SWELL_ABOVE:g}", high),
    }
    return {topic: each for topic, each in found.items() if each[2]}


def _unfinished(incident: Followed) -> Notice:
    """The outage that matters most may take the monitor with it before it can sum up."""
    event = _gravest(incident)
    guess: Severity = (
        "critical" if event["topic"] == "event.interruption" else "warning" if kind_of(event).rms else "info"
    )
    text = f"{wording.event_story(event, in_progress=False)} The monitor went down before it could tell more."
    return Notice(event["time"], guess, _title(event), text)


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
