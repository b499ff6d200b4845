"""What caused a disturbance, from the course of its voltages. Currents only settle what those leave open."""

import math

import numpy as np
from numpy.typing import NDArray

from pqmon.analysis.diagnosis.scene import CLEAR, GUARD_CYCLES, Scene
from pqmon.analysis.diagnosis.verdict import Verdict
from pqmon.records.incidents import Cause, Direction

Finding = tuple[Cause | None, str]

_EDGE = 3  # rows that a step takes: a cycle for the window, and half a cycle for a breaker's poles
_DEAD = 0.1
_FAULT_DEPTH = 0.1  # a fall by less may as well be a load's
_LOAD_DEPTH, _MOTOR_DEPTH = 0.2, 0.4  # the most that they pull the voltage down
_CLEARED_S, _SLOWEST_CLEARED_S = 0.5, 3.0  # by a network's main protection, and by its last resort
_LOW_VOLTAGE = 300.0  # to neutral; only here are large loads on one phase


def cause_of(scene: Scene, direction: Direction | None) -> Verdict[Cause]:
    if scene.doubt:
        return Verdict(None, scene.doubt)
    if abs(scene.earlier[: scene.phases]).min() < 0.7 * scene.nominal_v:
        return Verdict(None, "A voltage was already far too low.")
    if len(scene.during.rms) <= _EDGE:
        return Verdict(None, "Too little of it was measured.")
    course = _Course(scene, direction)
    found = course.transformer() or course.outage() or course.capacitor() or course.change_of_level()
    return Verdict(*found, course.figures)


class _Course:
    """Levels are shares of each phase's earlier fundamental, a row every half cycle from the onset."""

    def __init__(self, scene: Scene, direction: Direction | None) -> None:
        self._scene, self._direction = scene, direction
        self._row_s = scene.cycle_s / 2
        self._before = abs(scene.earlier[: scene.phases])
        self._ratios = scene.during.phasors[:, : scene.phases] / scene.earlier[: scene.phases]
        self._levels = abs(self._ratios)
        self._noise = float((scene.noise[: scene.phases] / self._before).max())
        falls, rises = 1 - self._levels[:_EDGE].min(axis=0), self._levels[:_EDGE].max(axis=0) - 1
        self._sign = -1 if falls.max() > 0.5 * rises.max() else 1
        self._away = self._sign * (self._levels[:, (rises if self._sign > 0 else falls).argmax()] - 1)
        """How far the worst phase is from its earlier level."""
        self._depth = float(self._away[:_EDGE].max())
        change = abs(self._ratios[scene.first_stage] - 1)
        unequal = float(np.ptp(change) / (change.max() or math.inf))
        self._balanced = unequal < 0.25
        self._low_voltage = scene.wiring != "delta" and scene.nominal_v < _LOW_VOLTAGE
        self.figures = {"step_pct": 100 * self._sign * self._depth, "phases_differ_pct": 100 * unequal}
        self._factor = self._added_factor() if direction == "downstream" else None

    def transformer(self) -> Finding | None:
        """A saturated core draws a pulse once a cycle, which has about as much of order 2 as of order 1."""
        scene, phases = self._scene, slice(self._scene.phases)
        second = np.linalg.norm((scene.during.second - scene.before.second.mean(axis=0))[:, phases], axis=1)
        first = np.linalg.norm((scene.during.phasors[:6] - scene.earlier)[:, phases], axis=1)
        noise = np.linalg.norm(scene.before.second[:, phases].std(axis=0)) + 1e-4 * self._before.max()
        if len(second) < 6 or second[:6].min() < 2 * CLEAR * noise:
            return None
        self.figures["order_2_pct"] = share = 100 * float((second[:6] / (first + noise)).min())
        if share < 25:
            return None
        if self._depth > 0.6 or second[4:100].min() > 0.9 * second[:4].max():
            return None, "Even harmonics came, but not as an inrush's, which is shallow and dies away."
        return "transformer energising", "Strong even harmonics came with it, and died away over cycles."

    def outage(self) -> Finding | None:
        """If the first disturbance ran into a dead line: was a fault tripped, or did a switch just open?"""
        highest, lowest = self._levels.max(axis=1), self._levels.min(axis=1)
        turns = np.degrees(np.angle((self._ratios[2:7] * self._ratios[1:-1][:5].conj()).sum(axis=1)))
        if (
            len(turns) == 5
            and abs(np.sign(turns).sum()) == 5
            and abs(turns).min() > 10
            and highest[6] > _DEAD
        ):
            self.figures["slip_hz"] = turns.mean() / 360 / self._row_s
            return "loss of supply", "The voltage left the mains frequency at once, as a line cut off does."
        dead = _first(highest < _DEAD)
        if dead == len(highest) or (lowest[2:dead] > 0.97).any():
            return None
        if self._direction == "downstream" and self._depth > _MOTOR_DEPTH:
            return "fault", "A current on the load's side pulled the voltage to next to nothing."
        # Motors keep a line alive for a while, but their voltage falls ever more slowly, with no second step.
        falls = -np.diff(self._levels[1 : dead + 2], axis=0).min(axis=1)
        if (falls > 2.5 * np.minimum.accumulate(falls).clip(0) + 0.05).any():
            if self._depth < _FAULT_DEPTH:
                return None, "The voltage failed soon after a small change, which may not be its cause."
            return "fault", "The voltage fell to one level, and failed only in a second step."
        rows = _first(highest[dead:] > _DEAD)
        left = highest[dead + 1 : dead + min(rows - 1, 6)]
        if len(left) < 2:
            return None, "The voltage failed too briefly to tell a short circuit from an open one."
        dead_s = (rows + 1) * self._row_s
        self.figures |= {"left_pct": 100 * left[-1], "lasted_s": dead_s}
        if dead > _EDGE or left[-1] < max(0.015, self._noise, 0.5 * left[0]):
            return "loss of supply", "The voltage died away, with no sign of a fault before."
        if dead_s <= _CLEARED_S or highest[dead + rows - 2] < 0.3 * left[-1]:
            return "fault", "A little of the voltage stayed, as it does across a short circuit."
        if dead_s < 2 * _CLEARED_S:
            return None, "A little of the voltage stayed, but for long for a short circuit."
        return "loss of supply", "The voltage failed in one step, for longer than a short circuit lasts."

    def capacitor(self) -> Finding | None:
        scene, settled = self._scene, self._levels[4:12].mean(axis=1) - 1
        if len(settled) < 2 or self._levels[4:12].min() < 0.97 or self._levels[:4].min() < 1 - _FAULT_DEPTH:
            return None
        rise = float(settled.mean())
        if not max(0.001, 1.5 * self._noise, np.ptp(settled)) < rise < 0.15:
            return None
        waves = scene.opening[: scene.phases]
        wave = waves[abs(waves).max(axis=1).argmax()]
        peak = float(abs(wave).max()) / (math.sqrt(2) * self._before.max())
        order = float(abs(np.fft.rfft(np.diff(wave), 4 * len(wave))).argmax()) / 4
        self.figures |= {"rise_pct": 100 * rise, "peak_pct": 100 * peak, "ringing_hz": order / scene.cycle_s}
        if self._factor is not None:
            if abs(self._factor.real) < 0.5 and self._factor.imag < 0 and peak > 2 * rise:
                return "capacitor switching", "It rang and stayed higher, and a leading current began."
            return None
        # An empty capacitor is a short circuit at first, so the first swing is towards zero.
        at = _first(abs(waves).max(axis=0) > 0.4 * abs(waves).max())
        turned = np.exp(1j * math.tau * (at / scene.period - GUARD_CYCLES))
        undisturbed = (scene.earlier[: scene.phases] * turned).real
        overshot = min(wave.max(), -wave.min()) > 0.1 * abs(wave).max()
        if peak > 3 * rise and order > 2.5 and overshot and undisturbed @ waves[:, at] < 0:
            return "capacitor switching", "The voltage swung towards zero, rang, and stayed a little higher."
        return None

    def change_of_level(self) -> Finding:
        away, depth = self._away, self._depth
        if depth < max(0.01, CLEAR * self._noise):
            return None, "The level of the voltage did not change."
        back = _first(away[1:] < 0.2 * depth) + 1
        deeper = _first(away[_EDGE:] - away[:-_EDGE] > max(0.5 * depth, 0.03)) + _EDGE
        end = min(back, deeper)
        self.figures["lasted_s"] = lasted_s = (end + 0.5) * self._row_s
        if back < _EDGE and depth < _LOAD_DEPTH and self._direction != "downstream" and self._balanced:
            return None, "It was too brief to have a shape."
        if self._sign > 0:
            steady = lasted_s > _CLEARED_S and np.ptp(away[4 : min(end - _EDGE, 50)]) < 0.3 * depth
            if steady and depth < 1.5 * _LOAD_DEPTH and (self._balanced or self._low_voltage):
                return "load change", "The voltage stepped up and stayed there."
            return None, "A rise like this may come from a fault on another phase, or from a load."
        if self._recovers_gradually(min(back + _EDGE, deeper)):
            if self._factor is not None and self._factor.real > 0.8 and depth < _LOAD_DEPTH:
                return "load change", "The voltage came back gradually, but the new current was no motor's."
            one_phase = self._low_voltage and depth < _LOAD_DEPTH and lasted_s > 0.15
            if depth < _MOTOR_DEPTH and lasted_s > 0.08 and (self._balanced or one_phase):
                return "motor start", "The voltage fell at once and came back gradually."
            if depth < _LOAD_DEPTH or (self._balanced and depth < 1.5 * _MOTOR_DEPTH):
                return None, "It came back gradually, but was not like a motor's start."
        if depth >= _LOAD_DEPTH:
            return self._deep_step(end, lasted_s)
        return self._shallow_step(end, lasted_s)

    def _deep_step(self, end: int, lasted_s: float) -> Finding:
        scene = self._scene
        if scene.phases == 3 and np.sort(self._levels[scene.first_stage])[1] > 1.1:
            return "fault", "One phase fell and the others rose, as in an earth fault."
        deep_s = _first(self._away[1:] < 0.5 * self._depth) * self._row_s  # it may leave the voltage low
        if min(lasted_s, deep_s) > _SLOWEST_CLEARED_S and self._direction != "downstream":
            return None, "It was too deep for a load, and lasted longer than a fault does."
        highest = self._levels[1 : max(2, min(end - 1, 12))].max(axis=1)
        if highest[-1] < 0.7 * highest[0] and (np.diff(highest) < 0).all():
            if not scene.circuit.names:
                return None, "It kept falling, as motors make it do with a fault or without a supply."
            currents = abs(scene.during.phasors[2] @ scene.circuit.currents.T)
            if (currents < 0.05 * abs(scene.circuit.currents @ scene.earlier)).all():
                return "loss of supply", "The current stopped, and the voltage kept falling."
        longest_s = _CLEARED_S if self._depth < 1.5 * _LOAD_DEPTH else 2 * _CLEARED_S
        cleared = end < len(self._away) and lasted_s <= longest_s
        if cleared or self._depth >= _MOTOR_DEPTH or not self._balanced:
            return "fault", "The voltage fell at once, further than a load pulls it, and stayed down."
        return self._unfinished_start(lasted_s) or (None, "Its depth and length fit more than one cause.")

    def _shallow_step(self, end: int, lasted_s: float) -> Finding:
        """Protection clears a fault soon, and a load stays."""
        ended, lopsided = end < len(self._away), not (self._balanced or self._low_voltage)
        longest_s = _CLEARED_S if lopsided or self._depth > 1.5 * _FAULT_DEPTH else 0.7 * _CLEARED_S
        if ended and lasted_s <= longest_s:
            if self._depth >= _FAULT_DEPTH or lopsided:
                return "fault", "The voltage fell at once, held its level, and came back as a breaker clears."
        elif self._factor is not None and self._factor.real > 0.8 and lasted_s > longest_s and not lopsided:
            return "load change", "It was shallow, with a current at a load's power factor."
        elif lasted_s > _CLEARED_S and not lopsided:
            if lasted_s <= _SLOWEST_CLEARED_S and self._factor is not None and self._factor.real < 0.5:
                return self._unfinished_start(lasted_s) or (None, "The new current was no ordinary load's.")
            if not ended or self._depth < 1.5 * _FAULT_DEPTH or lasted_s > 2 * _CLEARED_S:
                return "load change", "The voltage stepped down a little and stayed there."
        return None, "Its depth and length fit more than one cause."

    def _unfinished_start(self, lasted_s: float) -> Finding | None:
        stalled = self._factor is not None and self._factor.real < 0.5 and self._factor.imag > 0
        if stalled and lasted_s > _CLEARED_S and self._away[-1] > 0.2 * self._depth and self._balanced:
            return "motor start", "A balanced current at a low power factor flowed for longer than a fault's."
        return None

    def _recovers_gradually(self, end: int) -> bool:
        """A breaker gives one step from a flat level; a motor's voltage is rising before its last spurt."""
        away = self._away[min(2, end // 4) : end] / self._depth  # a current's offset spoils the first rows
        if len(away) <= 2 * _EDGE:
            return False
        steps = away[:-_EDGE] - away[_EDGE:]
        edge = int(steps.argmax())
        step, recovered = float(steps[edge]), float(away[:_EDGE].max() - away.min())
        lead_in = float(away[max(0, edge - 6) : edge + 1].max() - away[edge])
        self.figures |= {
            "recovered_pct": 100 * recovered,
            "steepest_pct": 100 * step,
            "lead_in_pct": 100 * lead_in,
        }
        if recovered < max(0.25, CLEAR * self._noise / self._depth):
            return False
        return step < 0.35 * recovered or lead_in > max(0.1 * step, 2 * self._noise / self._depth)

    def _added_factor(self) -> complex:
        """The power factor of what was switched in; its imaginary part is positive if the current lags."""
        scene = self._scene
        during, circuit = scene.during.phasors[2:6].mean(axis=0), scene.circuit
        u = circuit.voltages @ during
        others = circuit.currents @ scene.earlier * u / (circuit.voltages @ scene.earlier)
        added = complex(np.vdot(circuit.currents @ during - others, u))
        factor = added / (abs(added) or math.inf)
        self.figures["added_power_factor"] = factor.real
        return factor


def _first(holds: NDArray[np.bool_]) -> int:
    """The index of the first true one, or their count if none is."""
    return int(holds.argmax()) if holds.any() else len(holds)
