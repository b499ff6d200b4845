"""An answer, or none, with the grounds for it."""

import math
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from pqmon.records.incidents import Grounds

Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Verdict(Generic[Answer]):
    answer: Answer | None
    reason: str
    figures: dict[str, float] = field(default_factory=dict)
    caveat: str | None = None
    """A sentence on what the answer takes for granted, which the story must pass on."""

    def grounds(self) -> Grounds:
        figures = {
            name: float(f"{value:.4g}") for name, value in self.figures.items() if math.isfinite(value)
        }
        return {"reason": self.reason, "figures": figures}
