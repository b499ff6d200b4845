"""The stage that sends each incident's summary."""

import math

import numpy as np

from pqmon.analysis.diagnosis.cause import cause_of
from pqmon.analysis.diagnosis.direction import direction_of
from pqmon.analysis.diagnosis.sag_type import type_and_jump
from pqmon.analysis.diagnosis.scene import Scene, Trace
from pqmon.analysis.diagnosis.story import Story
from pqmon.analysis.events.log import Incident, OpenEvent
from pqmon.analysis.stage import Block, Context, Stage
from pqmon.dsp.cycles import END, RMS
from pqmon.dsp.jit import Floats
from pqmon.records.incidents import ChannelLevels, IncidentBody

_KEEP_UP_S = 3.0  # samples this old are measured before the history lets go of them
_LONGEST_SCENE_S = 70.0  # no incident lasts longer, but a rapid change may stay undecided
_AFTER_S = (0.8, 1.0)  # the next incident begins no sooner than a second after this one
_LEAST_POWER = 0.1  # of the apparent power; a share of less means nothing


class Summaries(Stage):
    """It runs after every detector. All the work waits until an incident is over or seconds old."""

    def __init__(self, context: Context) -> None:
        self._context = context

    def reset(self) -> None:
        self._scenes: dict[OpenEvent, Scene] = {}

    def process(self, block: Block) -> None:
        log, rate = self._context.events, self._context.sample_rate
        if not (log.incidents or log.undecided or self._scenes):
            return
        for incident in log.take_finished(block.stop):
            self._send(incident)
        firsts = [*map(_first_event, log.incidents), *filter(None, [log.undecided])]
        due = block.stop - _KEEP_UP_S * rate
        self._scenes = {event: self._scene(event) for event in firsts if event.start < due}
        for scene in self._scenes.values():
            if scene.stop < min(due, scene.onset + _LONGEST_SCENE_S * rate):
                scene.extend()

    def flush(self) -> None:
        for incident in self._context.events.take_finished(math.inf):
            self._send(incident)

    def _scene(self, event: OpenEvent) -> Scene:
        by_current = event.kind == "event.overcurrent"
        return self._scenes.get(event) or Scene(self._context, event.start, by_current=by_current)

    def _send(self, incident: Incident) -> None:
        timeline, history = self._context.timeline, self._context.history
        first = _first_event(incident)
        scene = self._scene(first)
        scene.extend()
        stops = [_stop(event, timeline.rate) for event in incident.events]
        ongoing, stop = math.inf in stops, min(max(stops), history.stop)
        flags = timeline.flags(first.start, stop).union(*(event.flags for event in incident.events)) - {
            "event"
        }

        latest = min(stop + _AFTER_S[1] * timeline.rate, history.stop)
        after = scene.latest(
            max(stop + 2 * scene.period, latest - (_AFTER_S[1] - _AFTER_S[0]) * timeline.rate), latest
        )
        if incident.standing or first.kind == "event.frequency":
            scene.doubt = "It is a state of the supply, and the rules are for sudden changes."
        direction = direction_of(scene)
        cause = cause_of(scene, direction.answer)
        story = Story(
            self._context,
            scene,
            incident.events,
            stops,
            direction.answer,
            cause,
            _load_change_pct(scene, after),
        )
        sag_type, jump_deg = (None, None) if cause.answer == "loss of supply" else type_and_jump(scene)
        body: IncidentBody = {
            "incident": incident.id,
            "events": [event.id for event in incident.events],
            "ongoing": ongoing,
            "severity": story.severity(),
            "direction": direction.answer,
            "cause": cause.answer,
            "evidence": {"direction": direction.grounds(), "cause": cause.grounds()},
            "sag_type": sag_type if story.began_with_a_sag else None,
            "phase_jump_deg": jump_deg,
            "load_change_pct": story.load_change_pct,
            "channels": self._levels(scene, first.start, stop, after),
            "text": story.text(),
        }
        duration_s = max(0.0, timeline.elapsed_s(stop) - first.elapsed_s)
        timeline.emit_at("incident.summary", body, first.time, first.elapsed_s, duration_s, flags)

    def _levels(self, scene: Scene, start: float, stop: float, after: Trace) -> dict[str, ChannelLevels]:
        levels: dict[str, ChannelLevels] = {}
        for row, name in enumerate(self._context.channels):
            during = scene.during.rms[: scene.row_at(stop) + 1, row]
            if row < scene.phases:  # Urms(1/2), as the events have it, while that is still held
                logged = self._context.cycles.between(row, scene.onset - 1, stop + scene.period, END)
                if len(logged) and logged[0, END] <= start + scene.period:
                    during = logged[:, RMS]
            levels[name] = {
                "before_rms": _rms(scene.before.rms[:, row]),
                "lowest_rms": float(during.min()) if len(during) else None,
                "highest_rms": float(during.max()) if len(during) else None,
                "after_rms": _rms(after.rms[:, row]),
            }
        return levels


def _first_event(incident: Incident) -> OpenEvent:
    return min(incident.events, key=lambda event: event.start)


def _stop(event: OpenEvent, rate: float) -> float:
    """Where it came back within its threshold; infinite if it has not."""
    return min(math.inf if event.stop is None else event.stop, event.start + event.eased_after_s * rate)


def _rms(values: Floats) -> float | None:
    return math.sqrt(np.mean(values**2)) if len(values) else None


def _load_change_pct(scene: Scene, after: Trace) -> float | None:
    before, circuit = scene.before, scene.circuit
    if not (circuit.names and len(before.rms) > 1 and len(after.rms)):
        return None
    power_w = float(before.power_w.mean())
    apparent_va = (
        abs(before.phasors[-1] @ circuit.voltages.T) * (before.rms[-1] @ abs(circuit.currents.T))
    ).sum()
    if abs(power_w) <= max(_LEAST_POWER * apparent_va, 10 * before.power_w.std()):
        return None
    return 100 * (float(after.power_w.mean()) / power_w - 1)
