"""The stage that sends each incident's summary."""

import math

import numpy as np

from pqmon.analysis.diagnosis.cause import cause_of
from pqmon.analysis.diagnosis.direction import direction_of
from pqmon.analysis.diagnosis.sag_type import type_and_jump
from pqmon.analysis.diagnosis.scene import Scene, Trace
from pqmon.analysis.diagnosis.story import EDGES, Story, first_events
from pqmon.analysis.events.log import Incident, OpenEvent
from pqmon.analysis.stage import Block, Context, Stage
from pqmon.dsp.cycles import END, RMS
from pqmon.dsp.jit import Floats
from pqmon.records.incidents import ChannelLevels, IncidentBody

_WAIT_S = 0.1  # by then a scene has its first cycles


class Summaries(Stage):
    """It runs after every detector. Scenes grow a block at a time, so that no block is held up for long."""

    def __init__(self, context: Context) -> None:
        self._context = context

    def reset(self) -> None:
        self._scenes: dict[OpenEvent, Scene] = {}

    def process(self, block: Block) -> None:
        log = self._context.events
        if not (log.incidents or log.undecided or self._scenes):
            return
        for incident in log.take_finished(block.stop):
            self._send(incident)
        triggers = [*map(self._trigger, log.incidents), *filter(None, [log.undecided])]
        due = block.stop - _WAIT_S * self._context.sample_rate
        self._scenes = {event: self._scene(event) for event in triggers if event.start < due}

    def flush(self) -> None:
        for incident in self._context.events.take_finished(math.inf):
            self._send(incident)

    def _trigger(self, incident: Incident) -> OpenEvent:
        """The event that marks the first disturbance. A spike beside a change of level is only its edge."""
        events = first_events(incident.events, self._context.sample_rate)
        return min(events, key=lambda event: (event.kind in EDGES, event.start))

    def _scene(self, event: OpenEvent) -> Scene:
        scene = self._scenes.get(event) or Scene(self._context, event)
        scene.extend()
        return scene

    def _send(self, incident: Incident) -> None:
        timeline = self._context.timeline
        first = min(incident.events, key=lambda event: event.start)
        scene = self._scene(self._trigger(incident))
        direction = direction_of(scene)
        cause = cause_of(scene, direction.answer)
        sag_type, jump_deg = (None, None) if cause.answer == "loss of supply" else type_and_jump(scene)
        story = Story(self._context, scene, incident.events, direction, cause)
        body: IncidentBody = {
            "incident": incident.id,
            "events": [event.id for event in incident.events],
            "ongoing": story.ongoing,
            "severity": story.severity(),
            "direction": direction.answer,
            "cause": cause.answer,
            "evidence": {"direction": direction.grounds(), "cause": cause.grounds()},
            "sag_type": sag_type if story.began_with_a_sag else None,
            "phase_jump_deg": jump_deg,
            "load_change_pct": story.load_change_pct,
            "channels": self._levels(scene, first.start, story.stop, story.after),
            "text": story.text(),
        }
        flags = timeline.flags(first.start, story.stop).union(*(event.flags for event in incident.events))
        duration_s = max(0.0, timeline.elapsed_s(story.stop) - first.elapsed_s)
        timeline.emit_at("incident.summary", body, first.time, first.elapsed_s, duration_s, flags - {"event"})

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


def _rms(values: Floats) -> float | None:
    return math.sqrt(np.mean(values**2)) if len(values) else None
