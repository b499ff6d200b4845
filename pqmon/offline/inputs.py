"""Gives each channel its input, scale and zero."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pqmon.config import Config
from pqmon.config.channel_map import PHASE_COUNT, map_channels
from pqmon.config.grid import PHASE_VOLTAGES, ROLES, Channel, Role, unit_of
from pqmon.errors import InputError
from pqmon.offline.draft import Draft
from pqmon.recordings import channels as choice
from pqmon.recordings.cells import Floats

_VOLTAGES, _CURRENTS = ROLES[:4], ROLES[4:]
_FAINT = 10  # times under another input


def given_channels(draft: Draft, config: Config) -> dict[Role, Channel]:
    """The channels of the config and the flags, each with its input's number."""
    recording, choices = draft.recording, draft.choices
    flagged: dict[Role, Channel] = {}
    for flag, roles, names in (
        ("--voltage", _VOLTAGES, choices.voltages),
        ("--current", _CURRENTS, choices.currents),
    ):
        if len(names) > len(roles):
            raise InputError(
                f"{flag} names {len(names)} inputs; give up to three phases and then the neutral"
            )
        for role, name in zip(roles, names, strict=False):
            channel = Channel() if recording.is_capture else config.channels.get(role, Channel())
            flagged[role] = channel.model_copy(update={"input": choice.find_input(recording, name, flag) + 1})
    if recording.is_capture:
        if config.channels:
            draft.notes.append(
                "This is a capture in volts and amperes, so the config's [channels] are not applied."
            )
        names = [each.name for each in recording.info.inputs]
        given = {role: Channel(input=names.index(role) + 1) for role in ROLES if role in names}
    else:
        given = config.channels
    replaced = {unit_of(role) for role in flagged}
    given = {role: channel for role, channel in given.items() if unit_of(role) not in replaced} | flagged
    if not given:
        return {}
    # The wiring is checked later, once all voltages are known.
    trial = config.model_copy(
        update={"channels": given, "grid": config.grid.model_copy(update={"wiring": None})}
    )
    mapped = map_channels(trial, recording.info)
    return {role: channel.model_copy(update={"input": at + 1}) for role, (at, channel) in mapped.items()}


def choose_channels(draft: Draft, add_currents: bool) -> None:
    recording = draft.recording
    if not draft.columns(PHASE_VOLTAGES):
        taken = set(draft.columns(ROLES))
        sets = [each for each in choice.voltage_sets(recording, draft.tones) if not taken & set(each)]
        if not sets and draft.nominal_given and draft.channels:
            return  # currents alone
        if not sets and not draft.nominal_given:
            raise draft.no_mains(choice.voltage_candidates(recording))
        free = [at for at in choice.voltage_candidates(recording) if at not in taken]
        phases = PHASE_COUNT[draft.grid.wiring or "single-phase"]
        if len(sets[0] if sets else ()) < min(phases, len(free)) and not (sets and len(sets[0]) == 2):
            sets = [free[:phases]]  # the signals do not show the phases, so the wiring decides
        _take(draft, "Voltage", _VOLTAGES, sets or [choice.voltage_candidates(recording)[:1]])
        if sets and (idle := choice.idle_phases(recording, sets[0])):
            draft.notes.append(
                f"Not analysed, having no other phase: input {choice.list_inputs(recording, idle)}. "
                "If a phase is lost, name them all with --voltage."
            )
    voltages = draft.columns(PHASE_VOLTAGES)
    if add_currents and not draft.columns(_CURRENTS):
        sets = choice.current_sets(recording, voltages, draft.tones)
        known = np.isfinite(draft.opening).sum(axis=0) > 0
        empty = [at for each in sets for at in each if not known[at] and known[voltages].all()]
        if empty:
            draft.notes.append(
                f"Not analysed, holding no numbers: input {choice.list_inputs(recording, empty)}."
            )
        if sets := [each for each in sets if not set(each) & set(empty)]:
            _take(draft, "Current", _CURRENTS, sets)
        elif spare := draft.spare():
            draft.notes.append(
                f"Not analysed: input {choice.list_inputs(recording, spare)}. "
                "--current names currents, and --voltage further phases."
            )
    if choice.is_line_to_line(recording, voltages) and draft.grid.wiring is None:
        draft.grid = draft.grid.model_copy(update={"wiring": "delta"})
        draft.notes.append("The voltages are line-to-line by their names, so the wiring is taken as delta.")


def _take(draft: Draft, word: str, roles: Sequence[Role], sets: list[list[int]]) -> None:
    draft.channels |= {role: Channel(input=at + 1) for role, at in zip(roles, sets[0], strict=False)}
    if len(draft.recording.labels) > 1:
        draft.notes.append(f"{word}: input {choice.list_inputs(draft.recording, sets[0])}.")
    for other in sets[1:]:
        if len(other) > 1 or draft.recording.labels[other[0]].quantity:
            flag = f"--{word.lower()} {','.join(str(at + 1) for at in other)}"
            draft.notes.append(f"  or choose {flag} for {choice.list_inputs(draft.recording, other)}")


def scale_channels(draft: Draft) -> None:
    recording = draft.recording
    unipolar = any(tone and abs(tone.dc) > tone.rms for tone in draft.tones)
    for role, channel in list(draft.channels.items()):
        column = draft.columns([role])[0]
        tone, label = draft.tones[column], recording.labels[column]
        scale = draft.choices.scale if unit_of(role) == "V" else draft.choices.current_scale
        update = {} if scale is None else {"scale": scale}
        if label.skew_s and "delay_s" not in channel.model_fields_set:
            update["delay_s"] = -label.skew_s
        # No supply has more DC than AC, but a converter that reads only positive values does.
        dc, ac = (tone.dc, tone.rms) if tone else _dc_and_ac(draft.opening[:, column])
        if unipolar and "offset" not in channel.model_fields_set and abs(dc) > ac:
            update["offset"] = dc
            draft.notes.append(f"{role}: took {dc:.5g} as the converter's zero, and removed it.")
        elif tone and unit_of(role) == "V" and abs(tone.dc - channel.offset) > 0.1 * tone.rms:
            draft.warnings.append(
                f"{role} has a DC part, which counts in its RMS. "
                f"If it is the sensor's, add --set channels.{role}.offset={tone.dc:.5g}."
            )
        draft.channels[role] = channel = channel.model_copy(update=update)
        # A float file can hold volts; then it goes far beyond full scale.
        if (
            recording.in_full_scale
            and "scale" not in channel.model_fields_set
            and not (tone and tone.rms > 2)
        ):
            draft.unscaled.add(role)
    if draft.unscaled & set(_CURRENTS):
        draft.notes.append("Currents are fractions of full scale; --current-scale gives amperes.")


def _dc_and_ac(samples: Floats) -> tuple[float, float]:
    known = samples[np.isfinite(samples)]
    return (float(known.mean()), float(known.std())) if len(known) else (0.0, 0.0)


def question_level(draft: Draft) -> None:
    """A neutral or a spare input that is taken for the supply makes every event false."""
    recording, chosen = draft.recording, draft.columns(PHASE_VOLTAGES)
    levels = {
        at: tone.rms for at in choice.possible_voltages(recording) + chosen if (tone := draft.tones[at])
    }
    level = max((levels.get(at, 0.0) for at in chosen), default=0.0)
    rivals = [at for at in draft.spare() if levels.get(at, 0) > _FAINT * level]
    if (
        level
        and rivals
        and not (
            len(chosen) == 3 and choice.is_three_phase([each for at in chosen if (each := draft.tones[at])])
        )
    ):
        draft.warnings.append(
            f"The supply is taken to be input {choice.list_inputs(recording, chosen)}, which reads "
            f"{level:.3g}, but input {choice.list_inputs(recording, rivals[:3])} reads "
            f"{levels[rivals[0]]:.3g}. If that is the supply, name it with --voltage."
        )


def check_phases(draft: Draft) -> None:
    channels = [draft.channels[role] for role in PHASE_VOLTAGES if role in draft.channels]
    tones = [
        replace(tone, phasors=tone.phasors * channel.scale)
        for channel, at in zip(channels, draft.columns(PHASE_VOLTAGES), strict=True)
        if (tone := draft.tones[at])
    ]
    if len(tones) < 3:
        return
    for role, tone in zip(PHASE_VOLTAGES, tones, strict=True):
        # An inverted phase lies midway between the other two.
        if all(abs(tone.angle_deg(other) - 60) < 10 for other in tones if other is not tone):
            draft.warnings.append(
                f"{role} is 60° from both other phases, not 120°. If its sensor is inverted, unbalance "
                f"and power are wrong; a negative channels.{role}.scale turns it round."
            )
