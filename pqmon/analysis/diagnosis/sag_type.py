"""A sag's type and phase jump, by symmetrical components (Bollen, "Understanding Power Quality Problems")."""

import cmath
import math

import numpy as np

from pqmon.analysis.diagnosis.scene import Scene
from pqmon.records.incidents import SagType

_NO_ANGLE = 0.05  # of the earlier voltage: what is left of less is noise, or a dead line's ringing
_SEQUENCES = np.exp(1j * math.tau / 3 * np.outer([0, 1, 2], [0, 1, 2])) / 3


def type_and_jump(scene: Scene) -> tuple[SagType | None, float | None]:
    """The type is that of the voltages as measured, so a delta's is of its line-to-line voltages."""
    if scene.doubt:
        return None, None
    before = scene.earlier[: scene.phases]
    if abs(before).min() < 0.5 * scene.nominal_v:
        return None, None
    during = scene.during.phasors[scene.first_stage, : scene.phases]
    if scene.phases < 3:
        return None, _jump((during / before)[abs(during - before).argmax()])
    sequences = _SEQUENCES
    if abs(sequences[2] @ before) > abs(sequences[1] @ before):  # L1-L3-L2
        sequences = sequences[[0, 2, 1]]
    # From the change, so that an unbalance that was there before does not count.
    zero, positive, negative = (sequences @ (during - before) / (sequences[1] @ before)).tolist()
    if abs(zero) > 4 * abs(positive):  # an earth fault where the neutral is free to move
        return "B", _jump(1 + positive)
    sixths = round(cmath.phase(negative / -positive) / (math.tau / 6)) if positive else 0
    share = abs(negative) / (abs(positive) or math.inf)  # 0 for A, 1/2 for E, F and G, 1 for B, C and D
    earthed = abs(zero) > 0.25 * abs(positive)
    if share < 0.2:
        return "A", _jump(1 + positive)
    kind: SagType
    if sixths % 2:
        kind = "B" if earthed else "D" if share > 0.75 else "F"
    else:
        kind = "E" if earthed else "C" if share > 0.75 else "G"
    return kind, _jump(1 + positive - negative * cmath.exp(-1j * sixths * math.tau / 6))


def _jump(ratio: complex) -> float | None:
    return math.degrees(cmath.phase(ratio)) if abs(ratio) > _NO_ANGLE else None
