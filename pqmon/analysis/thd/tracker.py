"""measurement.tracker: frequency, fundamental and THD from a SOGI-FLL that runs on every sample."""

import math

import numpy as np

from pqmon.analysis.stage import Block, Context
from pqmon.analysis.thd.methods import ThdMethod, follows_disturbance
from pqmon.dsp import sogi
from pqmon.records.measurements import TrackerBody, TrackerChannel

_DC_CORNER_HZ = 1.0
_FREQUENCY_RANGE = (0.5, 1.7)  # as shares of nominal
_SETTLING_PERIODS = 2.5  # of the low-pass's cutoff frequency
_NOISE_PCT = 500.0  # a "fundamental" with more distortion than this is only noise


class Tracker(ThdMethod):
    topic = "measurement.tracker"

    def __init__(self, context: Context) -> None:
        self._context = context
        self._settings = settings = context.config.tracker
        rate, nominal_hz = context.sample_rate, context.config.grid.nominal_frequency
        self._nominal = math.tan(math.pi * nominal_hz / rate)
        low, high = (math.tan(math.pi * nominal_hz * share / rate) for share in _FREQUENCY_RANGE)
        self._dc_gain = -math.expm1(-2 * math.pi * _DC_CORNER_HZ / rate)
        lowpass_gain = -math.expm1(-2 * math.pi * settings.cutoff_hz / rate)
        self._constants = settings.damping, self._dc_gain, lowpass_gain, low, high
        self._fll_gain = settings.fll_gain * 2 * math.pi * nominal_hz / (2 * rate**2)
        self._settling_s = max(0.5, _SETTLING_PERIODS / settings.cutoff_hz)
        self._floors = [context.floor(name) for name in context.channels]
        self._phase_count = len(context.phases)
        self._flat = np.zeros(sogi.ROWS * sogi.LANES)
        self._state = self._flat.reshape(sogi.ROWS, sogi.LANES)
        self._lanes = self._state.T[: len(context.channels)]

    def reset(self) -> None:
        self._state[:] = 0
        self._state[sogi.WARPED] = self._nominal
        self._state[sogi.FLL_GAIN] = self._fll_gain
        self._state[sogi.FLOOR_SQUARED] = 1
        self._state[sogi.FLOOR_SQUARED, : len(self._floors)] = 2 * np.square(self._floors)

    def process(self, block: Block) -> None:
        context, history = self._context, self._context.history
        if block.stop - block.start < context.cycles.nominal_period:
            return  # the last few samples: a mean over less than a cycle is mostly ripple
        if block.start == history.begin:
            self._state[sogi.DC, : len(self._floors)] = history.between(*block).mean(axis=1)
        start, stop = block.start - history.origin, block.stop - history.origin
        sogi.run(history.buffer, start, stop, self._flat, self._constants)

        channels: dict[str, TrackerChannel] = {}
        leader = None
        lanes = zip(context.channels, self._floors, self._lanes.tolist(), strict=True)
        for index, (name, floor, lane) in enumerate(lanes):
            warped = lane[sogi.SUM_WARPED] / (stop - start)
            values = channels[name] = self._read(lane, warped, stop - start, floor)
            if index < self._phase_count:
                if values["frequency_hz"] is None:
                    self._state[sogi.WARPED, index] = self._nominal  # undo the drift of a dying wave
                elif leader is None:
                    leader = warped
        # A current's harmonics and steps would pull its own FLL off, so it takes the voltage's frequency.
        for index in range(self._phase_count, len(channels)):
            self._state[sogi.FLL_GAIN, index] = 0 if leader else self._fll_gain
            if leader:
                self._state[sogi.WARPED, index] = leader

        body: TrackerBody = {"channels": channels}
        self.send(block, body, settling=follows_disturbance(context, block, self._settling_s))

    def _read(self, lane: list[float], warped: float, frames: int, floor: float) -> TrackerChannel:
        # The DC blocker's gain at this frequency is 1 / hypot(1 - a / 2, a / 2g).
        blocker = math.hypot(1 - self._dc_gain / 2, self._dc_gain / (2 * warped))
        fundamental = math.sqrt(lane[sogi.SUM_SQUARED] / frames / 2) * blocker
        thd_pct = 100 * math.sqrt(2 * lane[sogi.MEAN_RATIO])
        live = fundamental > floor and thd_pct < _NOISE_PCT
        resolved = live and self._context.resolves_distortion
        return {
            "frequency_hz": math.atan(warped) * self._context.timeline.rate / math.pi if live else None,
            "fundamental_rms": fundamental,
            "thd_pct": thd_pct if resolved else None,
            "thd_max_pct": 100 * math.sqrt(2 * lane[sogi.PEAK_RATIO]) if resolved else None,
        }
