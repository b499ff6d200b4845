"""A constructed week in a real store. Every value is healthy until a test changes it."""

from pqmon.report import build_report
from pqmon.version import __version__
from tests.store.made import INTERVALS_S, Run, fill, store_config

DAY_S, WEEK_S = 86_400, 7 * 86_400
PHASES = ("U1", "U2", "U3")
DEMAND_A = 100.0


class Week:
    """`ten_minutes[n]` is the nth interval's record, and so on. Frequency is stored only if asked for."""

    def __init__(self, directory, channels=PHASES, length_s=WEEK_S, start_s=0, **settings):
        self.directory, self.channels, self.length_s = directory, channels, length_s
        self.settings = {"site": "Mill Lane 4", "source": {"type": "file", "path": "week.wav"}, **settings}
        self.config = store_config(directory, **self.settings)
        self.run = Run(site=self.config.site)
        self.run.start_time += start_s
        self.ten_minutes, self.two_hours = self.aggregates("10min"), self.aggregates("2h")
        self.frequency, self.others = [], []

    def aggregates(self, kind, length_s=None):
        topic, volts = f"aggregate.{kind}", self.config.grid.nominal_voltage
        step_s = int(INTERVALS_S[topic])
        return [
            self.run.record(
                topic,
                at_s,
                step_s,
                measured_s=step_s,
                frequency_hz=50.0,
                unbalance={"negative_pct": 0.5, "zero_pct": 0.1},
                channels={
                    name: _channel(volts if name[0] == "U" else DEMAND_A / 2) for name in self.channels
                },
            )
            for at_s in range(0, length_s or self.length_s, step_s)
        ]

    def add_frequency(self, length_s=None):
        times = range(0, length_s or self.length_s, 10)
        self.frequency = [self.run.record("measurement.frequency", at, 10, frequency_hz=50.0) for at in times]

    def event(self, kind, at_s, duration_s, magnitude_pct, **fields):
        """Also flags the values that it touches, as the analyzer does."""
        start = self.run.start(at_s, kind, magnitude_pct=magnitude_pct)
        self.others += [start, self.run.end(start, duration_s) | {"beyond_s": duration_s} | fields]
        for record in (*self.ten_minutes, *self.two_hours, *self.frequency):
            if -duration_s < at_s - record["elapsed_s"] < record["duration_s"]:
                record["flags"] = ["event"]

    def store(self):
        first = self.run.record(
            "status.run",
            0,
            state="start",
            version=__version__,
            settings=self.config.model_dump(mode="json"),
            channels={name: {} for name in self.channels},
        )
        records = (*self.ten_minutes, *self.two_hours, *self.frequency, *self.others)
        fill(self.directory, [first, *sorted(records, key=lambda each: each["time"])])
        return self

    def report(self, **settings):
        """Of the stored week, from its start to its end."""
        start = self.run.start_time
        return build_report(store_config(self.directory, **settings), start, start + self.length_s)

    def clauses(self, **settings):
        """Stores the week, and gives each clause by its id."""
        return by_id(self.store().report(**settings).facts)


def by_id(facts):
    return {each["id"]: each for each in facts["clauses"] + facts["omitted"]}


def set_field(records, channel, **values):
    for record in records:
        record["channels"][channel].update(values)


def set_harmonic(records, channel, order, pct):
    """In % of the fundamental for a voltage, and of the demand current for a current."""
    for record in records:
        lines = record["channels"][channel]["harmonics_rms"]
        lines[order] = pct / 100 * (lines[1] if channel[0] == "U" else DEMAND_A)


def _channel(rms):
    return {"rms": rms, "rms_min": rms, "rms_max": rms, "plt": 0.3, "harmonics_rms": [0.0, rms] + [0.0] * 49}
