"""What is known of a recording while its config is being completed."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from pqmon.config.grid import PHASE_VOLTAGES, Channel, Grid, Role
from pqmon.errors import InputError
from pqmon.recordings import Recording
from pqmon.recordings import channels as choice
from pqmon.recordings.cells import Floats
from pqmon.recordings.survey import MAINS_HZ, MainsWave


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
    unscaled: set[Role] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    caveats: list[str] = field(default_factory=list)

    def columns(self, roles: Sequence[Role]) -> list[int]:
        return [int(self.channels[role].input or 0) - 1 for role in roles if role in self.channels]

    def is_unscaled(self) -> bool:
        return bool(self.unscaled & set(PHASE_VOLTAGES))

    def no_mains(self, columns: Sequence[int]) -> InputError:
        return InputError(
            f"{self.recording.name} has no mains voltage: the signal on input "
            f"{choice.list_inputs(self.recording, columns[:8])}{' and the rest' * (len(columns) > 8)} "
            f"is not mains, which is a wave of {MAINS_HZ[0]:.0f} to {MAINS_HZ[1]:.0f} Hz. "
            f"Check the sample rate ({self.recording.info.sample_rate:.6g} a second) and --voltage; "
            "or give --nominal-voltage to analyse it all the same"
        )
