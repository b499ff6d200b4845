"""An incident in plain sentences, and how grave it was."""

import math
from collections import Counter
from collections.abc import Iterable

from pqmon import wording
from pqmon.analysis.diagnosis.scene import Scene, is_sudden
from pqmon.analysis.diagnosis.verdict import Verdict
from pqmon.analysis.events.categories import against_curves
from pqmon.analysis.events.log import OpenEvent
from pqmon.analysis.stage import Context
from pqmon.records import EVENT_KINDS
from pqmon.records.incidents import Cause, Direction, Severity

EDGES = ("event.transient", "event.phase_jump")
"""The kinds that the edge of a change of level may raise."""

_TOGETHER_S = 0.1  # events that start this near the first belong to its disturbance
_LOAD_LOST_PCT = 10.0  # less may be the load's own doing
_SPIKE_PCT = 100.0
_SECOND_STAGE_PCT = 15.0
_SUBJECTS: dict[Cause | None, str] = {
    "fault": "A fault",
    "motor start": "A motor starting",
    "transformer energising": "A transformer being switched on",
    "capacitor switching": "A capacitor being switched in",
    "load change": "A change of load",
    "loss of supply": "A break",
    None: "A disturbance",
}
_SIDES = {"upstream": " on the supply side", "downstream": " on the load side", None: ""}
_SHARES = {
    10: "About a tenth",
    20: "About a fifth",
    25: "About a quarter",
    33: "About a third",
    50: "About half",
    67: "About two thirds",
    75: "About three quarters",
    90: "Nearly all",
}
_RANKS = {topic: rank for rank, topic in enumerate(EVENT_KINDS)}


class Story:
    def __init__(
        self,
        context: Context,
        scene: Scene,
        events: list[OpenEvent],
        direction: Verdict[Direction],
        cause: Verdict[Cause],
    ) -> None:
        self._scene, self._direction, self._cause = scene, direction.answer, cause
        self._caveat = direction.caveat
        self._nominal_hz = context.config.grid.nominal_frequency
        rate, now = context.timeline.rate, context.history.stop
        stops = {each: _back_at(each, rate) for each in events}
        self._lasted_s = {each: (min(stop, now) - each.start) / rate for each, stop in stops.items()}
        self._unfinished = [each for each, stop in stops.items() if stop >= now]
        self.ongoing = math.inf in stops.values()
        self.stop = min(max(stops.values()), now)
        self.after = scene.after(min(max(stops[each] for each in _sudden_or_all(events)), now))
        self.load_change_pct = scene.load_change_pct(self.after)

        self._events = sorted(events, key=_gravest)
        opening = [each for each in first_events(self._events, rate) if not each.is_outage] or self._events
        if cause.answer not in ("capacitor switching", None):
            opening = sorted(opening, key=lambda each: each.kind in EDGES)
        self._lead = lead = opening[0]
        outages = (each for each in events if each.is_outage and each.start <= stops[lead])
        self._outage = next(outages, None) if lead.kind in ("event.sag", "event.interruption") else None
        # What came with the lead is part of it, but for a swell: that may be a lost neutral.
        told = [lead, self._outage, *(each for each in opening if each.kind != "event.swell")]
        self._others = [each for each in self._events if each not in told]
        self.began_with_a_sag = lead.kind == "event.sag"

    def severity(self) -> Severity:
        curves = {self._itic(each) for each in self._events if EVENT_KINDS[each.kind].rms}
        outside, lost = "no damage" in curves, self._load_lost_pct() >= _LOAD_LOST_PCT
        if "prohibited" in curves or any(each.is_outage for each in self._events) or (outside and lost):
            return "critical"
        own_fault = self._cause.answer == "fault" and self._direction == "downstream"
        return "warning" if outside or lost or own_fault or any(map(_is_notable, self._events)) else "info"

    def text(self) -> str:
        rest = list(filter(None, [self._sequel(), self._outcome()]))
        return " ".join([self._opening(), *([self._caveat, *rest[-1:]] if self._caveat else rest)])

    def _itic(self, event: OpenEvent) -> str | None:
        lasted_s = self._lasted_s[event]
        so_far = against_curves(
            event.kind, event.magnitude_pct, lasted_s, self._nominal_hz, three_phase=False
        )
        return event.progress.get("itic") or so_far["itic"]

    def _opening(self) -> str:
        lead, outage, cause = self._lead, self._outage, self._cause.answer
        if cause == "fault" and lead.kind == "event.sag":
            # What a trip or a spreading fault did later is told apart from how it began.
            phases, level_pct = self._first_stage()
            pulled = f"{self._subject()} pulled {self._named(phases)} down to {level_pct:.0f} %, and then"
            if outage and level_pct > lead.magnitude_pct + 1:
                return f"{pulled} the supply failed{self._for(outage)}."
            if level_pct > lead.magnitude_pct + _SECOND_STAGE_PCT:
                lasted = self._for(lead) and f"; the sag went on{self._for(lead)}"
                return f"{pulled} {self._named(lead.phases)} fell to {lead.magnitude_pct:.0f} %{lasted}."
        elif outage and self._direction != "downstream":
            return f"The supply failed{self._for(outage)}."
        effect = self._effect() if cause or self._direction else None
        return f"{self._subject()} {effect}." if effect else self._plainly()

    def _subject(self) -> str:
        return _SUBJECTS[self._cause.answer] + _SIDES[self._direction]

    def _effect(self) -> str | None:
        lead = self._lead
        phases, size = self._named(lead.phases), f"{lead.magnitude_pct:.0f} %"
        match lead.kind:
            case "event.sag":
                return f"pulled {phases} down to {size}{self._for(lead)}"
            case "event.swell":
                return f"pushed {phases} up to {size}{self._for(lead)}"
            case "event.rvc":
                step = self._cause.figures.get("step_pct")
                verb = "changed" if not step else "raised" if step > 0 else "lowered"
                return f"{verb} {phases} by {lead.magnitude_pct:.1f} %"
            case "event.transient":
                hertz = lead.progress.get("oscillation_hz")
                ringing = f", ringing at {hertz:.0f} Hz" if hertz else ""
                return f"put a spike of {size} of the nominal peak on {phases}{ringing}"
            case "event.overcurrent":
                return f"drove the current up to {lead.progress['highest_a']:.1f} A{self._for(lead)}"
            case "event.phase_jump":
                return f"turned the angle of {phases} by {lead.progress['jump_deg']:+.0f} degrees"
        return None

    def _plainly(self) -> str:
        lead = self._lead
        fields = {
            **lead.progress,
            "phases": wording.listed(self._lines(lead.phases)),
            "size": f"{lead.magnitude_pct:.1f}",
        }
        timed = lead.kind not in ("event.transient", "event.rvc", "event.phase_jump", "event.transient_storm")
        return f"{EVENT_KINDS[lead.kind].story.format_map(fields)}{self._for(lead) if timed else ''}."

    def _first_stage(self) -> tuple[list[str], float]:
        """The phases that a fault pulled down before the trip, and the lowest of them in % of nominal."""
        scene = self._scene
        levels = 100 * scene.during.rms[scene.first_stage, : scene.phases] / scene.nominal_v
        low = (levels < max(90, levels.min() + 1)).nonzero()[0]
        return [f"U{phase + 1}" for phase in low], float(levels.min())

    def _for(self, event: OpenEvent) -> str:
        if event.stop is None and event.eased_after_s == math.inf:
            return ""
        lasted_s = event.progress.get("beyond_s", self._lasted_s[event])
        return f" for {'at least ' * ('partial' in event.flags)}{wording.duration(lasted_s)}"

    def _lines(self, channels: Iterable[str]) -> list[str]:
        delta = self._scene.wiring == "delta"
        names = {f"U{n}": f"L{n}-L{n % 3 + 1}" if delta else f"L{n}" for n in (1, 2, 3)}
        return [names.get(channel, channel) for channel in sorted(channels)]

    def _named(self, channels: Iterable[str]) -> str:
        lines = self._lines(channels)
        if self._scene.phases == 1:
            return "the voltage"
        return "all three phases" if len(lines) == 3 else wording.listed(lines)

    def _sequel(self) -> str | None:
        if not self._others:
            return None
        kinds = Counter(EVENT_KINDS[each.kind] for each in self._others)
        counts = wording.listed([wording.counted(kind, count) for kind, count in kinds.items()])
        sags = [each.magnitude_pct for each in self._others if each.kind == "event.sag"]
        worst = f", with the voltage as low as {min(sags):.0f} %" if sags else ""
        if outages_s := [self._lasted_s[each] for each in self._others if each.is_outage]:
            worst = f", with the supply off for {wording.duration(sum(outages_s))}"
        if swells := [each.magnitude_pct for each in self._others if each.kind == "event.swell"]:
            worst += f"{' and' if worst else ', with'} the voltage as high as {max(swells):.0f} %"
        return f"The incident also had {counts}{worst}."

    def _outcome(self) -> str | None:
        lost_pct = self._load_lost_pct()
        if lost_pct < _LOAD_LOST_PCT:
            return self._unfinished_end()
        what = "load" if self._scene.before.power_w.mean() > 0 else "exported power"
        if lost_pct > 97:
            return f"None of the {what} came back."
        nearest = min(_SHARES, key=lambda share: abs(share - lost_pct))
        near = abs(nearest - min(lost_pct, 90)) <= 4
        share = _SHARES[nearest] if near else f"About {round(lost_pct / 5) * 5} %"
        return f"{share} of the {what} did not come back."

    def _unfinished_end(self) -> str | None:
        if not self._unfinished:
            return None
        event = min(self._unfinished, key=_gravest)
        name = EVENT_KINDS[event.kind].name.lower()
        if self.ongoing:
            return f"The {name} was still going on after {wording.duration(self._lasted_s[event])}."
        return f"Measurement stopped before the {name} was over."

    def _load_lost_pct(self) -> float:
        """A load that was switched off on purpose is the cause, and no loss."""
        if self._cause.answer == "load change" or not any(
            EVENT_KINDS[each.kind].rms for each in self._events
        ):
            return 0.0
        return -(self.load_change_pct or 0.0)


def first_events(events: list[OpenEvent], rate: float) -> list[OpenEvent]:
    """Those of an incident's first disturbance."""
    sudden = _sudden_or_all(events)
    until = min(each.start for each in sudden) + _TOGETHER_S * rate
    return [each for each in sudden if each.start <= until]


def _sudden_or_all(events: list[OpenEvent]) -> list[OpenEvent]:
    """A state, such as a low frequency, is only the background of what happens during it."""
    return list(filter(is_sudden, events)) or events


def _back_at(event: OpenEvent, rate: float) -> float:
    """Where it came back within its threshold; infinite if it has not."""
    return min(math.inf if event.stop is None else event.stop, event.start + event.eased_after_s * rate)


def _gravest(event: OpenEvent) -> tuple[int, float]:
    return _RANKS[event.kind], -abs(event.magnitude_pct - 100 * EVENT_KINDS[event.kind].rms)


def _is_notable(event: OpenEvent) -> bool:
    """Sags and swells are judged by the ITIC curve. The kinds that it leaves out are judged here."""
    if event.kind == "event.transient":
        return event.magnitude_pct >= _SPIKE_PCT
    return not EVENT_KINDS[event.kind].rms and event.kind not in ("event.rvc", "event.phase_jump")
