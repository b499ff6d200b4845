"""What all config sections share."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from pqmon.stream import MAX_SAMPLE_RATE, MIN_SAMPLE_RATE

SampleRate = Annotated[float, Field(ge=MIN_SAMPLE_RATE, le=MAX_SAMPLE_RATE)]
Positive = Annotated[float, Field(gt=0)]


class Section(BaseModel):
    """A TOML table. A validator raises ValueError with one line a fault, each starting with its key."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)
