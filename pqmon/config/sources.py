"""[source]: one section for each `type`."""

from typing import Annotated, Literal

from pydantic import Field

from pqmon.config.base import SampleRate, Section


class SimulatorSettings(Section):
    type: Literal["simulator"] = "simulator"
    sample_rate: SampleRate = 12_800.0
    speed: Annotated[float, Field(ge=0)] = 1.0


class SoundcardSettings(Section):
    type: Literal["soundcard"]
    device: str | None = None
    sample_rate: SampleRate = 48_000.0


class FileSettings(Section):
    type: Literal["file"]
    path: str
    speed: Annotated[float, Field(ge=0)] = 1.0
    """1 is real time; 0 is as fast as the analysis goes."""
    loop: bool = False
    sample_rate: SampleRate | None = None


SourceSettings = Annotated[SimulatorSettings | SoundcardSettings | FileSettings, Field(discriminator="type")]
