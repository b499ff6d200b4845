"""Runs the detectors and stages over one stream of valid samples."""

from typing import Any

from numpy.typing import NDArray

from pqmon.analysis.buffer import SampleBuffer
from pqmon.analysis.cycles import Cycles, Extremes
from pqmon.analysis.diagnosis.summaries import Summaries
from pqmon.analysis.events.log import EventLog
from pqmon.analysis.registry import DETECTORS, STAGES
from pqmon.analysis.stage import BLOCK_S, NO_CURRENT, NO_VOLTAGE, Block, Context, Energy, Listener, Watcher
from pqmon.analysis.timeline import Timeline
from pqmon.config import Config
from pqmon.config.channel_map import map_channels
from pqmon.config.grid import PHASE_VOLTAGES, ROLES, derived_voltage
from pqmon.stream import StreamInfo


class Pipeline:
    def __init__(
        self, config: Config, stream: StreamInfo, timeline: Timeline, events: EventLog, energy: Energy
    ) -> None:
        mapped = map_channels(config, stream)
        self.inputs_needed = 1 + max(column for column, _ in mapped.values())
        if derived := derived_voltage(config.grid, mapped):
            twin = next(iter(mapped.values()))  # lends it the sensors' phase error
            mapped = {name: mapped.get(name, twin) for name in ROLES if name in mapped or name == derived}
        derived_row = ROLES.index(derived) if derived else None
        self._history = history = SampleBuffer(stream, list(mapped.values()), derived_row)
        # Without a phase voltage, the stages lock to whichever channel carries a wave.
        phases = sum(name in PHASE_VOLTAGES for name in mapped)
        floor = NO_VOLTAGE * config.grid.nominal_voltage if phases else NO_CURRENT
        rate = stream.sample_rate
        self._cycles = Cycles(history, phases or len(mapped), rate, config.grid.nominal_frequency, floor)
        channels = {name: channel for name, (_, channel) in mapped.items()}
        self.context = context = Context(
            config, config.events, channels, rate, history, self._cycles, timeline, events, energy
        )
        self._stages = [detector(context) for can_run, detector in DETECTORS if can_run(context)]
        self._stages += [stage(context) for section, stage in STAGES if getattr(config, section).enabled]
        self._stages.append(Summaries(context))
        self._on_block = [stage.process for stage in self._stages if not isinstance(stage, Listener)]
        self._watchers = [stage for stage in self._stages if isinstance(stage, Watcher)]

    def start(self, position: int) -> None:
        """Forget the samples so far. The next one is at `position`."""
        self._history.reset(position)
        self._cycles.reset()
        self._blocks = 0
        self._open_block()
        for stage in self._stages:
            stage.reset()

    def take(self, raw: NDArray[Any]) -> int:
        """Take at most `room` frames, up to the first invalid one, and look for sags at once."""
        taken, clipped = self._history.append(raw)
        if clipped is not None:
            self.context.timeline.clipped.add(clipped, self._block_stop)
        self.room -= taken
        self._watch(self._cycles.update())
        return taken

    def end_block(self) -> None:
        block = Block(self._block_start, self._history.stop)
        for process in self._on_block:
            process(block)
        self._cycles.trim()
        self._open_block()

    def flush(self) -> None:
        """No samples follow these."""
        if self._history.stop == self._history.begin:
            return
        self._watch(self._cycles.update(last=True))
        if self._history.stop > self._block_start:
            self.end_block()
        for stage in self._stages:
            stage.flush()

    def close(self) -> None:
        for stage in self._stages:
            stage.close()

    def _watch(self, new: Extremes) -> None:
        for watcher in self._watchers:
            watcher.watch(new)

    def _open_block(self) -> None:
        history = self._history
        self._blocks += 1
        self._block_start = history.stop
        self._block_stop = history.begin + round(self._blocks * BLOCK_S * self.context.sample_rate)
        self.room = self._block_stop - history.stop
        """How many frames complete the block."""
        history.make_room(self.room)  # now, so that no sag waits for it
