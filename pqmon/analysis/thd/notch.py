"""measurement.notch: fundamental and THD behind a band-pass and a notch that a PLL tunes."""

from pqmon.analysis.stage import Block, Context
from pqmon.analysis.thd import methods
from pqmon.dsp import notch
from pqmon.records.measurements import NotchBody, ThdChannel

_RINGING = 8.0  # in cycles times bandwidth: by then the notch has rung down to 0.02 % of a step


class Notch(methods.ThdMethod):
    topic = "measurement.notch"

    def __init__(self, context: Context) -> None:
        self._context = context
        self._bandwidth = context.config.notch.bandwidth_pct / 100
        self._settling_cycles = _RINGING / self._bandwidth
        self._resampler = context.resampler(notch.POINTS)

    def reset(self) -> None:
        context = self._context
        start = context.history.begin + self._resampler.margin + 1
        self._plls = [notch.Pll(start, context.sample_rate, context.floor(name)) for name in context.channels]
        self._filters = [notch.Filters(self._bandwidth) for _ in context.channels]
        self._clock_rows = list(range(len(context.channels)))
        self._steady_cycles = [0] * len(context.channels)

    def process(self, block: Block) -> None:
        context, history = self._context, self._context.history
        stop = block.stop - self._resampler.margin
        clocks = [
            pll.run(wave, history.origin, stop) for pll, wave in zip(self._plls, history.buffer, strict=True)
        ]
        clock_rows = methods.clock_rows(context, [clock.locked for clock in clocks])
        settling_s = self._settling_cycles / context.config.grid.nominal_frequency
        settling = methods.follows_disturbance(context, block, settling_s)

        channels: dict[str, ThdChannel] = {}
        for row, name in enumerate(context.channels):
            clock = clocks[clock_rows[row]]
            values = channels[name] = self._measure(row, name, clock)
            if values["frequency_hz"] is not None and clock_rows[row] == self._clock_rows[row]:
                settling |= self._steady_cycles[row] < self._settling_cycles
                self._steady_cycles[row] += len(clock.ticks) // notch.POINTS
            elif len(clock.ticks):
                settling |= values["frequency_hz"] is not None
                self._steady_cycles[row] = 0
        self._clock_rows = clock_rows
        self.send(block, NotchBody(channels=channels), settling=settling)

    def _measure(self, row: int, name: str, clock: notch.Clock) -> ThdChannel:
        context, history = self._context, self._context.history
        if not len(clock.ticks):
            return {"frequency_hz": None, "fundamental_rms": None, "thd_pct": None}
        wave = history.buffer[row : row + 1]
        cycles = self._resampler.at(wave, history.origin, history.stop, clock.ticks, clock.period)[0]
        fundamental, distortion = self._filters[row].run(cycles)
        live = clock.locked and methods.is_live(context, name, fundamental, distortion)
        return {
            "frequency_hz": context.timeline.rate / clock.period if live else None,
            "fundamental_rms": fundamental,
            "thd_pct": 100 * distortion / fundamental if live and context.resolves_distortion else None,
        }
