"""What is known of a recording while its config is being completed."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from pqmon.config.grid import PHASE_VOLTAGES, ROLES, Channel, Grid, Role
from pqmon.errors import InputError
from pqmon.recordings import Recording
from pqmon.recordings import channels as choice
from pqmon.recordings.cells import Floats
from pqmon.recordings.survey import MAINS_HZ, MainsWave, are_readings, strongest_hz


@dataclass(frozen=True)
class Choices:
    """The flags of `pqmon analyze` that are no config key."""

    voltages: Sequence[str] = ()
    currents: Sequence[str] = ()
    scale: float | None = None
    current_scale: float | None = None
    start_time: float | None = None
    adjusting: bool = False
    """The config's channels came from --set and name no input: they adjust those that are inferred."""


@dataclass
class Draft:
    recording: Recording
    choices: Choices
    grid: Grid
    opening: Floats
    """The first block of samples."""
    nominal_given: bool
    channels: dict[Role, Channel] = field(default_factory=dict)
    tones: list[MainsWave | None] = field(default_factory=list)
    frequency_hz: float | None = None
    """As the recording begins."""
    trip_s: float | None = None
    unscaled: set[Role] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    caveats: list[str] = field(default_factory=list)

    def columns(self, roles: Sequence[Role]) -> list[int]:
        return [int(self.channels[role].input or 0) - 1 for role in roles if role in self.channels]

    def spare(self) -> list[int]:
        return [at for at, tone in enumerate(self.tones) if tone and at not in self.columns(ROLES)]

    def is_unscaled(self) -> bool:
        return bool(self.unscaled & set(PHASE_VOLTAGES))

    def no_mains(self, columns: Sequence[int]) -> InputError:
        """The refusal, with what the inputs hold instead."""
        name, rate = self.recording.name, self.recording.info.sample_rate
        listed = choice.list_inputs(self.recording, columns[:8]) + " and the rest" * (len(columns) > 8)
        if not np.isfinite(self.opening[:, columns]).any():
            return InputError(f"{name} has no mains voltage: input {listed} holds no readable numbers")
        if are_readings(self.opening[:, columns], rate):
            return InputError(
                f"{name} has no mains voltage: input {listed} looks like DC or a log of "
                "readings. pqmon needs the waveform itself; if another input has it, name that with "
                "--voltage"
            )
        found_hz = next(filter(None, (strongest_hz(self.opening[:, at], rate) for at in columns)), None)
        found = f"a wave of {float(f'{found_hz:.3g}'):g} Hz, which is " if found_hz else ""
        return InputError(
            f"{name} has no mains voltage: the signal on input {listed} is {found}not mains "
            f"({MAINS_HZ[0]:.0f} to {MAINS_HZ[1]:.0f} Hz). Check the sample rate ({rate:.6g} a second) and "
            "--voltage; or give --nominal-voltage to analyse it all the same"
        )
