"""On which side of the clamps a disturbance arose.

Δ is during less before, with current counted towards the load. A disturbance downstream draws ΔI through the
supply, so ΔU/ΔI is minus the supply's impedance, and small. One upstream drives ΔI into the load, so ΔU/ΔI is
the load's own. Two witnesses are heard, the fundamentals and the first swing, and neither may object.
A sag's end overrules both, as it shows when the change of current was only the site's answer to it.
"""

import cmath
import math

import numpy as np

from pqmon.analysis.diagnosis.scene import CLEAR, Scene
from pqmon.analysis.diagnosis.verdict import Verdict
from pqmon.dsp.jit import Floats
from pqmon.dsp.power import Phasors
from pqmon.records.incidents import Direction

_ROWS = 3  # the first two cycles: later, loads trip and controllers answer
_SUPPLY_SIZE, _LOAD_SIZE = 0.3, 0.7  # |ΔU/ΔI| over the earlier |U/I|: a supply's at most, a load's at least
_EXPORTING_SIZE = 0.2
_LEAST_GENERATOR_SIZE, _LEAST_INVERTER_SIZE = 0.02, 0.05  # with less, next to nothing would be exported
_EDGE_ROWS = 4  # a cycle for the window, and one for a breaker's poles


def direction_of(scene: Scene) -> Verdict[Direction]:
    if not scene.circuit.names:
        return Verdict(None, "No current is measured beside a voltage.")
    if doubt := scene.doubt or _sensors_in_doubt(scene):
        return Verdict(None, doubt)
    figures: dict[str, float] = {}
    swing = _first_swing(scene, figures)
    side, reason = _weigh(scene, swing, figures)
    if side != "upstream" and _current_outlasted_the_sag(scene, figures):
        return Verdict("upstream", "The voltage came back at once, and the current stayed changed.", figures)
    if side == "upstream" and scene.before.power_w[-1] < 0:
        return _unless_reversed(reason, figures)
    return Verdict(side, reason, figures)


def _unless_reversed(reason: str, figures: dict[str, float]) -> Verdict[Direction]:
    """A generator that feeds a fault upstream is the mirror image of a supply that feeds one downstream."""
    size, angle = figures.get("impedance_ratio", 0.0), figures.get("impedance_deg")
    if angle is not None and size < (_LEAST_GENERATOR_SIZE if 60 < angle < 95 else _LEAST_INVERTER_SIZE):
        doubt = "Power flowed back, from what seems too stiff for a generator: the clamps may be reversed."
        return Verdict(None, doubt, figures)
    caveat = "If nothing here generates power, the clamps are reversed and it was on the load side."
    return Verdict("upstream", reason, figures, caveat if size <= _SUPPLY_SIZE else None)


def _current_outlasted_the_sag(scene: Scene, figures: dict[str, float]) -> bool:
    """An inverter that stops in a sag looks like a load that caused it, until the sag ends without it."""
    circuit, rows = scene.circuit, np.vstack([scene.earlier, scene.during.phasors])
    u, i = rows @ circuit.voltages.T, rows @ circuit.currents.T
    falls = (abs(u[0]) - abs(u)).max(axis=1)
    depth = falls[: _ROWS + 1].max()
    back = np.flatnonzero(falls[_ROWS:-1] < 0.2 * depth) + _ROWS + 1
    if depth < 0.05 * abs(u[0]).max() or not len(back) or back[0] <= _EDGE_ROWS:
        return False
    last = back[0] - _EDGE_ROWS
    first = min(_ROWS, last)
    du, di = u[first] - u[0], i[first] - i[0]
    answered = _size(di) > CLEAR * _size(abs(circuit.currents) @ scene.noise)
    held = _size(i[last] - i[first]) < 0.5 * _size(di)  # not so if a recloser ended a fault downstream
    if not (answered and held and _share(u[last] - u[back[0]], du) > 0.6):
        return False
    figures["current_undone_pct"] = undone = 100 * _share(i[last] - i[back[0]], di)
    return undone < 30


def _share(part: Phasors, whole: Phasors) -> float:
    return float(np.vdot(whole, part).real) / _size(whole) ** 2


def _size(values: Phasors | Floats) -> float:
    return float(np.linalg.norm(values))


def _sensors_in_doubt(scene: Scene) -> str | None:
    if scene.clipped:
        return "An input was clipped."
    voltages, currents = scene.circuit.voltages, scene.circuit.currents
    if not _covers_the_disturbance(scene):
        return "Not every disturbed phase has its current measured."
    # Loads are about alike on all phases. If they are so only with one clamp turned or two swapped, it is.
    u, i = voltages @ scene.earlier, currents @ scene.earlier
    if len(i) > 1 and (abs(i) > 10 * (abs(currents) @ scene.noise)).all():
        turned = [i * (1 - 2 * each) for each in np.eye(len(i))]
        swapped = [np.roll(i[::-1], shift) for shift in range(3)] if len(i) == 3 else []
        if _unlike(u, i) > 0.7 and min(_unlike(u, each) for each in turned + swapped) < 0.25:
            return "The currents before it look as if a clamp were reversed or on the wrong phase."
    return None


def _covers_the_disturbance(scene: Scene) -> bool:
    """Whether the worst phase has a clamp. One that reads nothing while others do may be unplugged."""
    voltages, currents = scene.circuit.voltages, scene.circuit.currents
    rows = np.vstack([scene.earlier, scene.during.phasors[:_ROWS]])
    amperes = abs(rows @ currents.T).max(axis=0)
    live = amperes > np.maximum(CLEAR * abs(currents) @ scene.noise, 0.01 * amperes.max())
    change = rows - scene.earlier
    clamped = abs(change @ voltages.T).max(axis=0)
    if scene.wiring == "delta" and len(currents) < scene.phases:
        return False
    worst = clamped.max() if scene.wiring == "delta" else abs(change[:, : scene.phases]).max()
    return bool((clamped[live] if live.any() else clamped).max() >= 0.9 * worst)


def _unlike(u: Phasors, i: Phasors) -> float:
    """0 if every phase has the same load, and 1 if they have nothing in common."""
    powers = u * i.conj()
    return _size(powers - powers.mean()) / (_size(powers) or math.inf)


def _first_swing(scene: Scene, figures: dict[str, float]) -> Direction | None:
    """The energy ∫Δu·Δi dt flows away from its source, into what is at first a passive network."""
    samples = min(round(0.75 * scene.period), scene.opening.shape[1], scene.calm.shape[1])
    u = scene.circuit.voltages @ scene.opening[:, :samples]
    energy, chance = (
        np.cumsum(power) - power / 2
        for wave in (scene.opening, scene.calm)
        for power in [(u * (scene.circuit.currents @ wave[:, :samples])).sum(axis=0)]
    )
    most = abs(energy).max(initial=0)
    if most <= 2 * CLEAR * abs(chance).max(initial=0) or _size(u) < 2 * _size(
        scene.circuit.voltages @ scene.calm[:, :samples]
    ):
        return None
    first = energy[(abs(energy) > 0.2 * most).argmax()]
    figures["first_swing"] = share = energy.sum() / abs(energy).sum()
    if share * np.sign(first) < 0.8:
        return None
    return "upstream" if share > 0 else "downstream"


def _weigh(scene: Scene, swing: Direction | None, figures: dict[str, float]) -> tuple[Direction | None, str]:
    voltages, currents = scene.circuit.voltages, scene.circuit.currents
    u, i = voltages @ scene.earlier, currents @ scene.earlier
    change = scene.during.phasors[:_ROWS] - scene.earlier
    du, di = change @ voltages.T, change @ currents.T
    rows = np.linalg.norm(du, axis=1) >= 0.5 * np.linalg.norm(du, axis=1).max()
    du, di, scale = du[rows], di[rows], math.sqrt(rows.sum())
    u_noise, i_noise = (scale * _size(abs(each) @ scene.noise) for each in (voltages, currents))
    if len(u) == 3:  # the earth path has impedances of its own, which may be capacitive on either side
        du0, di0 = du.mean(axis=1, keepdims=True), di.mean(axis=1, keepdims=True)
        if _size(du - du0) < 0.25 * _size(du) > CLEAR * u_noise:
            return _by_earth_current(du0, di0, i_noise, figures)
        du, di = du - du0, di - di0

    moved, answered = _size(du) > CLEAR * u_noise, _size(di) > CLEAR * i_noise
    loaded = scale * _size(i) > 10 * i_noise
    figures["voltage_change_pct"] = 100 * _size(du) / scale / _size(u)
    if not (loaded or answered):
        return _by_swing(swing, "The currents were no more than noise.")
    size = max(_size(du), u_noise) / max(_size(di), i_noise) * _size(i) / _size(u)
    figures["impedance_ratio"] = size
    if not moved:
        if answered and size < 0.02 and swing != "upstream":
            return "downstream", "The current changed, and the voltage next to not at all."
        return _by_swing(swing, "Neither the fundamentals nor the first swing stood out of the noise.")
    if size >= _LOAD_SIZE and loaded:
        return "upstream", "The current changed no more than the change of voltage explains."
    product = complex(np.vdot(di, du))
    if not answered or abs(product) < 0.6 * _size(du) * _size(di):
        trusted = (swing == "upstream" and size > _SUPPLY_SIZE / 2) or _size(du) < 0.02 * scale * _size(u)
        return _by_swing(swing if trusted else None, "The currents gave no clear answer.")

    figures["impedance_deg"] = angle = math.degrees(cmath.phase(product))
    before_w = scene.before.power_w[-1]
    held = abs(scene.during.power_w[:_ROWS][rows][-1] - before_w) < 0.15 * abs(before_w)
    surged = _size(i + di) > 3 * scale * _size(i)
    # A line that feeds a fault from a meshed network can look like a weak supply.
    small = size <= (_SUPPLY_SIZE if before_w >= 0 else _EXPORTING_SIZE)
    side: Direction
    if (-20 if small else -60) <= angle <= 130:
        side, reason = "upstream", "The current changed as a load or a generator answers a change of voltage."
    elif size > _SUPPLY_SIZE / 2 and (swing == "upstream" or (held and abs(angle) > 135 and not small)):
        return "upstream", "The current changed as that of a load which holds its power."
    elif small and (-170 <= angle <= -60 or (size < 0.1 and (abs(angle) > 165 or (surged and angle < -25)))):
        side, reason = "downstream", "The change of current moved the voltage through the supply's impedance."
    else:
        return None, "The ratio of the changes fits neither a supply nor a load."
    if swing not in (side, None):
        return None, "The first swing and the fundamentals disagree."
    return side, reason


def _by_swing(swing: Direction | None, otherwise: str) -> tuple[Direction | None, str]:
    source = "supply's" if swing == "upstream" else "load's"
    return swing, f"The energy of the first swing came from the {source} side." if swing else otherwise


def _by_earth_current(
    du: Phasors, di: Phasors, noise: float, figures: dict[str, float]
) -> tuple[Direction | None, str]:
    """Only the neutral moved. A capacitive current could come from either side, but not a resistive one."""
    figures["zero_sequence_deg"] = angle = math.degrees(cmath.phase(complex(np.vdot(di, du))))
    if _size(di) < CLEAR * noise or 60 < abs(angle) < 120:
        return None, "Only the neutral moved, and the earth current was too small or not resistive."
    if abs(angle) < 90:
        return "upstream", "Only the neutral moved, and power in the zero sequence flowed to the load."
    return "downstream", "Only the neutral moved, and power in the zero sequence flowed to the supply."
