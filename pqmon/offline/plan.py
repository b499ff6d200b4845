"""Completes a config for one recording: what the user gave stands, and the rest is inferred and said."""

from dataclasses import dataclass, replace

import numpy as np

from pqmon.config import Config
from pqmon.config.grid import PHASE_VOLTAGES, ROLES, Role
from pqmon.config.sources import FileSettings
from pqmon.errors import InputError
from pqmon.offline import inputs
from pqmon.offline.draft import Choices, Draft
from pqmon.offline.grid import infer_grid
from pqmon.recordings import Hole, Recording
from pqmon.recordings.channels import list_inputs, possible_voltages, voltage_candidates, voltage_sets
from pqmon.recordings.survey import are_readings, find_tones
from pqmon.stream import StreamInfo


@dataclass
class Plan:
    config: Config
    stream: StreamInfo
    unscaled: set[Role]
    """The channels whose values are fractions of full scale, and not volts or amperes."""
    notes: list[str]
    warnings: list[str]
    caveats: list[str]
    """What a reader of a report on this recording must know."""
    frequency_hz: float | None
    """As the recording begins."""
    trip_s: float | None
    """A cycle or less before the wave first leaves that frequency, if it does."""
    spare: list[int]
    """The inputs that carry mains, and are not analysed."""


def make_plan(recording: Recording, config: Config, choices: Choices) -> Plan:
    draft = _adjusted(recording, config, choices) or _with_channels(recording, config, choices)
    inputs.scale_channels(draft)
    inputs.check_phases(draft)
    inputs.question_level(draft)
    infer_grid(draft)
    completed = {
        "source": FileSettings.model_construct(type="file", path=recording.name, speed=0.0),
        "grid": draft.grid,
        "channels": {role: draft.channels[role] for role in ROLES if role in draft.channels},
    }
    start_time = recording.info.start_time if choices.start_time is None else choices.start_time
    stream = replace(recording.info, start_time=start_time)
    config = config.model_copy(update=completed)
    return Plan(
        config,
        stream,
        draft.unscaled,
        draft.notes,
        draft.warnings,
        draft.caveats,
        draft.frequency_hz,
        draft.trip_s,
        draft.spare(),
    )


def _adjusted(recording: Recording, config: Config, choices: Choices) -> Draft | None:
    """The inferred channels with the config's settings, if it names none but those."""
    if not choices.adjusting:
        return None
    try:
        draft = _with_channels(recording, config.model_copy(update={"channels": {}}), choices)
    except InputError:
        return None
    if not config.channels.keys() <= draft.channels.keys():
        return None
    for role, channel in config.channels.items():
        draft.channels[role] = channel.model_copy(update={"input": draft.channels[role].input})
    return draft


def _with_channels(recording: Recording, config: Config, choices: Choices) -> Draft:
    blocks = (piece for piece in recording.blocks() if not isinstance(piece, Hole))
    opening = np.array(next(blocks, np.empty((0, len(recording.labels)))), float)
    draft = Draft(recording, choices, config.grid, opening, "nominal_voltage" in config.grid.model_fields_set)
    draft.channels = inputs.given_channels(draft, config)
    given, candidates = draft.columns(PHASE_VOLTAGES), voltage_candidates(recording)
    wanted = given or candidates or possible_voltages(recording)
    currents_alone = draft.nominal_given and draft.channels
    if wanted or currents_alone:
        draft.tones = find_tones(recording, wanted)
    if not (given or candidates or currents_alone or (wanted and voltage_sets(recording, draft.tones))):
        if wanted and are_readings(opening[:, wanted], recording.info.sample_rate):
            raise draft.no_mains(wanted)
        raise InputError(
            f"{recording.name} has no voltage channel of a phase; its inputs are "
            f"{list_inputs(recording, range(len(recording.labels)))}. "
            "If one of them is the supply's voltage, name it with --voltage"
        )
    inputs.choose_channels(draft, add_currents=not config.channels)
    return draft
