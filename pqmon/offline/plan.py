"""Completes a config for one recording: what the user gave stands, and the rest is inferred and said."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pqmon.config import Config
from pqmon.config.channel_map import map_channels
from pqmon.config.grid import PHASE_VOLTAGES, ROLES, Channel, Role, unit_of
from pqmon.errors import InputError
from pqmon.offline.nominal import healthy_level, standard_voltage
from pqmon.recordings import Recording
from pqmon.recordings import channels as choice
from pqmon.recordings.survey import MAINS_HZ, cycle_levels, find_tones
from pqmon.stream import StreamInfo

_VOLTAGES, _CURRENTS = ROLES[:4], ROLES[4:]
_QUICK_SURVEY_S = 10
_LONG_SURVEY_S = 300


@dataclass(frozen=True)
class Choices:
    """The flags of `pqmon analyze` that are no config key."""

    voltages: Sequence[str] = ()
    currents: Sequence[str] = ()
    scale: float | None = None
    current_scale: float | None = None
    start_time: float | None = None


@dataclass
class Plan:
    config: Config
    stream: StreamInfo
    unscaled: set[Role] = field(default_factory=set)
    """The channels whose values are fractions of full scale, and not volts or amperes."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def make_plan(recording: Recording, config: Config, choices: Choices) -> Plan:
    return _Planner(recording, config, choices).plan


class _Planner:
    def __init__(self, recording: Recording, config: Config, choices: Choices) -> None:
        self._recording, self._choices = recording, choices
        start_time = recording.info.start_time if choices.start_time is None else choices.start_time
        self.plan = Plan(config, replace(recording.info, start_time=start_time))
        self._note, self._warn = self.plan.notes.append, self.plan.warnings.append
        self._grid = config.grid
        self._nominal_given = "nominal_voltage" in config.grid.model_fields_set

        self._channels = self._given_channels(config)
        wanted = self._columns(PHASE_VOLTAGES) or choice.voltage_candidates(recording)
        if not wanted and not (self._nominal_given and self._channels):
            raise InputError(
                f"{recording.name} has no voltage channel; its inputs are {self._all_inputs()}. "
                "If one of them is a voltage, name it with --voltage"
            )
        self._tones = find_tones(recording, wanted)
        self._choose_channels(add_currents=not config.channels)
        self._scale_channels()
        self._check_phases()
        self._infer_grid()
        ordered = {role: self._channels[role] for role in ROLES if role in self._channels}
        self.plan.config = config.model_copy(update={"grid": self._grid, "channels": ordered})

    def _given_channels(self, config: Config) -> dict[Role, Channel]:
        """The channels of the config and the flags, each with its input's number."""
        recording, choices = self._recording, self._choices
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
                flagged[role] = channel.model_copy(
                    update={"input": choice.find_input(recording, name, flag) + 1}
                )
        if recording.is_capture:
            if config.channels:
                self._note(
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

    def _choose_channels(self, add_currents: bool) -> None:
        recording = self._recording
        if not self._columns(PHASE_VOLTAGES):
            taken = set(self._columns(ROLES))
            sets = [each for each in choice.voltage_sets(recording, self._tones) if not taken & set(each)]
            if not sets and self._nominal_given and self._channels:
                return  # currents alone
            if not sets and not self._nominal_given:
                raise self._no_mains(choice.voltage_candidates(recording))
            self._take("Voltage", _VOLTAGES, sets or [choice.voltage_candidates(recording)[:1]])
            if sets and (idle := choice.idle_phases(recording, sets[0])):
                self._note(
                    f"Not analysed, having no other phase: input {choice.list_inputs(recording, idle)}. "
                    "If a phase is lost, name them all with --voltage."
                )
        voltages = self._columns(PHASE_VOLTAGES)
        if add_currents and not self._columns(_CURRENTS):
            if sets := choice.current_sets(recording, voltages):
                self._take("Current", _CURRENTS, sets)
            elif spare := [
                at for at, tone in enumerate(self._tones) if tone and at not in self._columns(ROLES)
            ]:
                self._note(
                    f"Not analysed: input {choice.list_inputs(recording, spare)}. --current names currents."
                )
        if choice.is_line_to_line(recording, voltages) and self._grid.wiring is None:
            self._grid = self._grid.model_copy(update={"wiring": "delta"})
            self._note("The voltages are line-to-line by their names, so the wiring is taken as delta.")

    def _take(self, word: str, roles: Sequence[Role], sets: list[list[int]]) -> None:
        self._channels |= {role: Channel(input=at + 1) for role, at in zip(roles, sets[0], strict=False)}
        if len(self._recording.labels) > 1:
            self._note(f"{word}: input {choice.list_inputs(self._recording, sets[0])}.")
        for other in sets[1:]:
            if len(other) > 1 or self._recording.labels[other[0]].quantity:
                flag = f"--{word.lower()} {','.join(str(at + 1) for at in other)}"
                self._note(f"  or choose {flag} for {choice.list_inputs(self._recording, other)}")

    def _scale_channels(self) -> None:
        recording = self._recording
        for role, channel in list(self._channels.items()):
            column = self._columns([role])[0]
            tone, label = self._tones[column], recording.labels[column]
            scale = self._choices.scale if unit_of(role) == "V" else self._choices.current_scale
            update = {} if scale is None else {"scale": scale}
            if label.skew_s and "delay_s" not in channel.model_fields_set:
                update["delay_s"] = -label.skew_s
            # No supply has more DC than AC, but a converter that reads only positive values does.
            if tone and "offset" not in channel.model_fields_set and abs(tone.dc) > tone.rms:
                update["offset"] = tone.dc
                self._note(f"{role}: took {tone.dc:.5g} as the converter's zero, and removed it.")
            elif tone and unit_of(role) == "V" and abs(tone.dc - channel.offset) > 0.1 * tone.rms:
                self._warn(
                    f"{role} has a DC part, which counts in its RMS. "
                    f"If it is the sensor's, add --set channels.{role}.offset={tone.dc:.5g}."
                )
            self._channels[role] = channel = channel.model_copy(update=update)
            # A float file can hold volts; then it goes far beyond full scale.
            if (
                recording.in_full_scale
                and "scale" not in channel.model_fields_set
                and not (tone and tone.rms > 2)
            ):
                self.plan.unscaled.add(role)
        if self.plan.unscaled & set(_CURRENTS):
            self._note("Currents are fractions of full scale; --current-scale gives amperes.")

    def _check_phases(self) -> None:
        channels = [self._channels[role] for role in PHASE_VOLTAGES if role in self._channels]
        tones = [
            replace(tone, phasors=tone.phasors * channel.scale)
            for channel, at in zip(channels, self._columns(PHASE_VOLTAGES), strict=True)
            if (tone := self._tones[at])
        ]
        if len(tones) < 3:
            return
        for role, tone in zip(PHASE_VOLTAGES, tones, strict=True):
            # An inverted phase lies midway between the other two.
            if all(abs(tone.angle_deg(other) - 60) < 10 for other in tones if other is not tone):
                self._warn(
                    f"{role} is 60° from both other phases, not 120°. If its sensor is inverted, unbalance "
                    f"and power are wrong; a negative channels.{role}.scale turns it round."
                )

    def _infer_grid(self) -> None:
        voltages = self._columns(PHASE_VOLTAGES)
        tones = [
            tone for at in voltages or self._columns(ROLES) if (tone := self._tones[at]) and tone.purity > 0.3
        ]
        if not tones:
            if not self._nominal_given:
                raise self._no_mains(voltages)
            self._warn(
                f"No mains voltage was found; analysing it as {self._grid.nominal_frequency} Hz all the same."
            )
            return
        measured_hz = max(tones, key=lambda tone: tone.rms).frequency_hz
        frequency = 50 if measured_hz < 55 else 60
        if "nominal_frequency" not in self._grid.model_fields_set:
            self._grid = self._grid.model_copy(update={"nominal_frequency": frequency})
            self._note(f"Assumed a {frequency} Hz grid, from the signal.")
        elif abs(measured_hz / self._grid.nominal_frequency - 1) > 0.15:
            self._warn(
                f"The nominal frequency is set to {self._grid.nominal_frequency} Hz, "
                f"but the signal is {frequency} Hz."
            )
        if voltages and (found := self._healthy_level(measured_hz)):
            if self._nominal_given:
                self._check_nominal(found[0])
            else:
                self._assume_nominal(*found)

    def _healthy_level(self, frequency_hz: float) -> tuple[float, list[float]] | None:
        """Look further into the file only while the level found is not one that could be expected."""
        channels = [self._channels[role] for role in PHASE_VOLTAGES if role in self._channels]
        offsets, scales = [each.offset for each in channels], np.abs([each.scale for each in channels])
        frequency, in_volts = self._grid.nominal_frequency, not self._is_unscaled()
        parts, count, checked = [np.empty((0, len(channels)))], 0, False
        for part in cycle_levels(self._recording, self._columns(PHASE_VOLTAGES), offsets, frequency_hz):
            parts.append(part * scales)
            count += int(np.count_nonzero(part.max(axis=1) > 0))
            if count >= _LONG_SURVEY_S * frequency:
                break
            if count >= _QUICK_SURVEY_S * frequency and not checked:
                checked, found = True, healthy_level(np.concatenate(parts), frequency, in_volts)
                if found and in_volts and standard_voltage(found[0], frequency):
                    return found
        return healthy_level(np.concatenate(parts), frequency, in_volts)

    def _assume_nominal(self, level: float, rivals: list[float]) -> None:
        column = self._columns(PHASE_VOLTAGES)[0]
        ratio = self._recording.labels[column].primary_ratio if self._choices.scale is None else None
        is_secondary = ratio is not None and ratio != 1
        standard = (
            None
            if self._is_unscaled() or is_secondary
            else standard_voltage(level, self._grid.nominal_frequency)
        )
        nominal = standard or float(f"{level:.4g}")
        self._grid = self._grid.model_copy(update={"nominal_voltage": nominal})
        if self._is_unscaled():
            self._note(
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
            self._note(f"Assumed a nominal voltage of {nominal:g} V, {why}; --nominal-voltage sets another.")
            if self._recording.info.inputs[column].unit is None and not self._has_scale():
                self._note("No unit is given, so the values are taken as volts; --scale converts them.")
        if is_secondary:
            self._note(
                f"The values are a transformer's secondary ones; --scale {ratio:.6g} gives primary volts."
            )
        if rivals:
            others = " and ".join(f"{rival:.4g}" for rival in rivals[:3])
            self._warn(
                f"The voltage also stays at {others}. If that is its normal level, give --nominal-voltage."
            )

    def _check_nominal(self, level: float) -> None:
        nominal = self._grid.nominal_voltage
        if self._is_unscaled() and nominal > 2:
            for role in self.plan.unscaled & set(_VOLTAGES):
                self._channels[role] = self._channels[role].model_copy(update={"scale": nominal / level})
            self.plan.unscaled -= set(_VOLTAGES)
            self._warn(
                f"Audio carries no volts, so its steady level is taken to be the nominal {nominal:g} V "
                f"(--scale {nominal / level:.5g}). Percentages are measured; volts are not."
            )
        elif abs(nominal / level / math.sqrt(3) - 1) < 0.1:
            self._warn(
                f"The steady level is {level:.5g} V, so {nominal:g} V looks like the line-to-line voltage. "
                f"The nominal voltage is what one channel reads when healthy: {nominal / math.sqrt(3):.4g} V."
            )
        elif not 0.8 < level / nominal < 1.2:
            self._warn(
                f"The steady level is {level:.5g} V, far from the nominal {nominal:g} V. "
                "Check the scale and the nominal voltage, or the events will be false."
            )

    def _columns(self, roles: Sequence[Role]) -> list[int]:
        return [int(self._channels[role].input or 0) - 1 for role in roles if role in self._channels]

    def _is_unscaled(self) -> bool:
        return bool(self.plan.unscaled & set(PHASE_VOLTAGES))

    def _has_scale(self) -> bool:
        return any(
            "scale" in each.model_fields_set for role, each in self._channels.items() if role in _VOLTAGES
        )

    def _all_inputs(self) -> str:
        return choice.list_inputs(self._recording, range(len(self._recording.labels)))

    def _no_mains(self, columns: Sequence[int]) -> InputError:
        return InputError(
            f"{self._recording.name} has no mains voltage: the signal on input "
            f"{choice.list_inputs(self._recording, columns[:8])}{' and the rest' * (len(columns) > 8)} "
            f"is not mains, which is a wave of {MAINS_HZ[0]:.0f} to {MAINS_HZ[1]:.0f} Hz. "
            f"Check the sample rate ({self._recording.info.sample_rate:.6g} a second) and --voltage; "
            "or give --nominal-voltage to analyse it all the same"
        )
