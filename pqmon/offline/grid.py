"""Infers the nominal frequency and voltage, or checks those that were given."""

import math

import numpy as np

from pqmon.config.grid import PHASE_VOLTAGES, ROLES, unit_of
from pqmon.offline.draft import Draft
from pqmon.offline.nominal import cycles_to_trip, healthy_level, standard_voltage
from pqmon.recordings.survey import Phasors, cycle_levels, opening_hz

_QUICK_SURVEY_S = 10
_LONG_SURVEY_S = 300
_NOT_VOLTS = "The recording was not calibrated in volts, so nothing can be said of the voltage's magnitude."
_OWN_LEVEL = "The nominal voltage was not given, and is the recording's own steady level."


def infer_grid(draft: Draft) -> None:
    voltages = draft.columns(PHASE_VOLTAGES)
    tones = {
        at: tone for at in voltages or draft.columns(ROLES) if (tone := draft.tones[at]) and tone.purity > 0.3
    }
    if not tones:
        if not draft.nominal_given:
            raise draft.no_mains(voltages)
        draft.warnings.append(
            f"No mains voltage was found; analysing it as {draft.grid.nominal_frequency} Hz all the same."
        )
        return
    strongest = max(tones, key=lambda at: tones[at].rms)
    measured_hz = tones[strongest].frequency_hz
    # A recorder may keep only a few cycles before the line trips, and rings on at a frequency of its own.
    first_hz = opening_hz(draft.opening[:, strongest], draft.recording.info.sample_rate) or measured_hz
    draft.frequency_hz = measured_hz = first_hz if abs(first_hz - measured_hz) > 1.2 else measured_hz
    frequency = 50 if measured_hz < 55 else 60
    if "nominal_frequency" not in draft.grid.model_fields_set:
        draft.grid = draft.grid.model_copy(update={"nominal_frequency": frequency})
        draft.notes.append(f"Assumed a {frequency} Hz grid, from the signal.")
    elif abs(measured_hz / draft.grid.nominal_frequency - 1) > 0.15:
        draft.warnings.append(
            f"The nominal frequency is set to {draft.grid.nominal_frequency} Hz, "
            f"but the signal is {frequency} Hz."
        )
    if not voltages:
        return
    phasors = _surveyed_cycles(draft, measured_hz)
    if cycles := cycles_to_trip(phasors):
        draft.trip_s = cycles / measured_hz
    if found := healthy_level(phasors, draft.grid.nominal_frequency, not draft.is_unscaled()):
        if draft.nominal_given:
            _check_nominal(draft, found[0])
        else:
            _assume_nominal(draft, *found)


def _surveyed_cycles(draft: Draft, frequency_hz: float) -> Phasors:
    """Look further into the file only while the level found is not one that could be expected."""
    channels = [draft.channels[role] for role in PHASE_VOLTAGES if role in draft.channels]
    offsets, scales = [each.offset for each in channels], np.abs([each.scale for each in channels])
    frequency, in_volts = draft.grid.nominal_frequency, not draft.is_unscaled()
    parts, count, checked = [np.empty((0, len(channels)), complex)], 0, False
    for part in cycle_levels(draft.recording, draft.columns(PHASE_VOLTAGES), offsets, frequency_hz):
        parts.append(part * scales)
        count += int(np.count_nonzero(np.abs(part).max(axis=1) > 0))
        if count >= _LONG_SURVEY_S * frequency:
            break
        if count >= _QUICK_SURVEY_S * frequency and not checked:
            checked, found = True, healthy_level(np.concatenate(parts), frequency, in_volts)
            if found and in_volts and standard_voltage(found[0], frequency):
                break
    return np.concatenate(parts)


def _assume_nominal(draft: Draft, level: float, rivals: list[float]) -> None:
    column = draft.columns(PHASE_VOLTAGES)[0]
    ratio = draft.recording.labels[column].primary_ratio if draft.choices.scale is None else None
    is_secondary = ratio is not None and ratio != 1
    standard = (
        None if draft.is_unscaled() or is_secondary else standard_voltage(level, draft.grid.nominal_frequency)
    )
    nominal = standard or float(f"{level:.4g}")
    draft.grid = draft.grid.model_copy(update={"nominal_voltage": nominal})
    if not standard:
        draft.caveats.append(_NOT_VOLTS if draft.is_unscaled() else _OWN_LEVEL)
    if draft.is_unscaled():
        draft.notes.append(
            "Audio carries no volts, so levels are fractions of full scale, and events are judged "
            f"against the steady level, {nominal:g}. For volts give --nominal-voltage, or --scale "
            f"({230 / level:.1f} would make it 230 V, and {120 / level:.1f} would make it 120 V)."
        )
    else:
        why = (
            f"the standard level nearest the steady {level:.1f} V"
            if standard
            else "the steady level in the file"
        )
        draft.notes.append(
            f"Assumed a nominal voltage of {nominal:g} V, {why}; --nominal-voltage sets another."
        )
        if draft.recording.info.inputs[column].unit is None and not _has_scale(draft):
            draft.notes.append("No unit is given, so the values are taken as volts; --scale converts them.")
    if is_secondary:
        draft.notes.append(
            f"The values are a transformer's secondary ones; --scale {ratio:.6g} gives primary volts."
        )
    if rivals:
        others = " and ".join(f"{rival:.4g}" for rival in rivals[:3])
        draft.warnings.append(
            f"The voltage also stays at {others}. If that is its normal level, give --nominal-voltage."
        )


def _check_nominal(draft: Draft, level: float) -> None:
    nominal = draft.grid.nominal_voltage
    if draft.is_unscaled() and nominal > 2:
        for role in {role for role in draft.unscaled if unit_of(role) == "V"}:
            draft.channels[role] = draft.channels[role].model_copy(update={"scale": nominal / level})
        draft.unscaled -= {*PHASE_VOLTAGES, "UN"}
        draft.caveats.append(_NOT_VOLTS)
        draft.warnings.append(
            f"Audio carries no volts, so its steady level is taken to be the nominal {nominal:g} V "
            f"(--scale {nominal / level:.5g}). Percentages are measured; volts are not."
        )
    elif abs(nominal / level / math.sqrt(3) - 1) < 0.1:
        draft.warnings.append(
            f"The steady level is {level:.5g} V, so {nominal:g} V looks like the line-to-line voltage. "
            f"The nominal voltage is what one channel reads when healthy: {nominal / math.sqrt(3):.4g} V."
        )
    elif not 0.8 < level / nominal < 1.2:
        draft.warnings.append(
            f"The steady level is {level:.5g} V, far from the nominal {nominal:g} V. "
            "Check the scale and the nominal voltage, or the events will be false."
        )


def _has_scale(draft: Draft) -> bool:
    return any(
        "scale" in each.model_fields_set for role, each in draft.channels.items() if unit_of(role) == "V"
    )
