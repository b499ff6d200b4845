"""Disturbances of every kind on random supplies, each with the events that it must and must not raise.

`failure(kind, seed)` runs one. The tests run a few seeds, and `benchmarks.detectors` runs hundreds.
"""

from dataclasses import dataclass, field

import numpy as np

from pqmon.records import EVENT_KINDS
from tests.analysis.signals import EVERYDAY, analysed, ended
from tests.support import of_topic

RATES = (6400, 7812.5, 10_000, 12_800, 15_360, 25_600, 48_000)
LOW_RATES = (1000, 1600, 3200, 4000)
TAU = 2 * np.pi
ANY_EVENT = tuple(kind.key for kind in EVENT_KINDS.values())
RECIPES = {}


@dataclass
class Expected:
    transients: list | None = field(default_factory=list)
    """(time, magnitude_pct) of each; None if they are not judged."""
    needs: tuple = ()
    """One of these kinds must be raised."""
    never: tuple = ("interharmonic_distortion",)
    gaps: list = field(default_factory=list)
    """(time, duration_s) of each."""


class Supply:
    """A random rate, wiring, nominal value, frequency, distortion and noise. Waves are in nominal peaks."""

    def __init__(self, random, duration_s, rates):
        self.random, self.between = random, random.uniform
        self.rate = float(random.choice(rates))
        self.nominal_v = float(random.choice([100, 120, 230, 400, 11_000]))
        self.nominal_hz = int(random.choice([50, 60]))
        self.wiring = str(random.choice(["single-phase", "split-phase", "wye", "delta"]))
        self.hz = self.nominal_hz + self.between(-0.3, 0.3)
        self.t = np.arange(round(duration_s * self.rate))[:, None] / self.rate
        offsets = {"single-phase": [0], "split-phase": [0, 1 / 2]}.get(self.wiring, [0, 1 / 3, 2 / 3])
        drift = self.between(-0.005, 0.005) * self.t**2
        self.cycles = self.hz * self.t + drift + self.between() - np.array(offsets)
        self.level = self.between(0.97, 1.03)
        self.distort(self.between(0, 5))
        self.noise = self.between(0, 0.003)
        self.x = None

    def distort(self, thd_pct):
        orders = [order for order in EVERYDAY if order * self.hz < 0.4 * self.rate]
        sizes = np.array([EVERYDAY[order] * self.between(0.5, 1.5) for order in orders])
        sizes *= thd_pct / 100 / np.linalg.norm(sizes)
        self.harmonics = list(zip(orders, sizes, self.between(0, TAU, len(orders)), strict=True))

    def wave(self, ahead=0.0):
        """`ahead` is in cycles."""
        angle = (TAU * ((self.cycles + ahead) % 1)).astype(np.float32)
        total = np.sin(angle)
        for order, size, turn in self.harmonics:
            total += np.float32(size) * np.sin(order * angle + np.float32(turn))
        return self.level * total.astype(float)

    def moment(self, low=0.7, high=1.0):
        return round(self.between(low, high) * self.rate) / self.rate

    def during(self, start_s, duration_s=np.inf, ramp_s=1e-9):
        since = self.t - start_s + 1e-8
        return (since / ramp_s).clip(0, 1) - ((since - duration_s) / ramp_s).clip(0, 1)

    def some_phases(self):
        count = self.cycles.shape[1]
        return self.random.permutation(count) < self.random.integers(1, count + 1)

    def signed(self, low, high):
        return self.between(low, high) * self.random.choice([-1, 1])

    def spike(self, at_s, size, phases):
        first = round(at_s * self.rate)
        self.x[first : first + self.random.integers(1, 2 + self.rate // 5000), phases] += size
        return at_s, 100 * abs(size)

    def ring(self, at_s, size, phases, decay_s, hz=None):
        hz = hz or self.between(400, min(3000, self.rate / 6))
        first = round(at_s * self.rate)
        since = self.t[: len(self.t) - first]
        self.x[first:, phases] += size * np.exp(-since / decay_s) * np.cos(TAU * hz * since)
        return at_s, 100 * abs(size)

    def sag(self, start_s, duration_s, ramp_s=1e-9):
        """A sag, swell or interruption, half of them with a phase jump."""
        residual = self.random.choice(
            [0, self.between(0.1, 0.85), self.between(0.4, 0.85), self.between(1.15, 1.5)]
        )
        inside = self.during(start_s, duration_s, ramp_s) * self.some_phases()
        jump = self.signed(5, 60) / 360 * self.random.integers(2)
        self.x = (1 - inside) * self.wave() + inside * residual * self.wave(jump)

    def modified_sine(self, angle):
        duty, sine = self.between(0.5, 0.75), np.sin(angle)
        return np.sign(sine) * (abs(sine) > np.cos(duty * np.pi / 2)) / np.sqrt(2 * duty)

    def records(self):
        volts = np.sqrt(2) * self.nominal_v * (self.x + self.random.normal(0, self.noise, self.x.shape))
        grid = {
            "nominal_voltage": self.nominal_v,
            "nominal_frequency": self.nominal_hz,
            "wiring": self.wiring,
        }
        channels = ("U1", "U2", "U3")[: volts.shape[1]]
        return analysed(
            volts, self.rate, channels, only=["segment", "window"], grid=grid, flicker={"enabled": False}
        )


def recipe(duration_s=2.0, rates=RATES):
    def register(function):
        RECIPES[function.__name__] = function, duration_s, rates
        return function

    return register


# ---- What must be found


@recipe(rates=LOW_RATES + RATES)
def lone_spike(s):
    s.x = s.wave()
    return Expected([s.spike(s.moment(0, 1.99), s.signed(0.15, 2), s.some_phases())])


@recipe(rates=LOW_RATES[2:] + RATES)
def spike_at_an_edge(s):
    start_s, duration_s = s.moment(), s.moment(0.04, 0.5)
    s.sag(start_s, duration_s)
    at_s = (
        start_s
        + duration_s * s.random.integers(2)
        + s.random.choice([s.moment(-0.02, 0.06), s.moment(0.001, 0.006)])
    )
    return Expected([s.spike(at_s, s.signed(0.3, 2), s.some_phases())])


@recipe()
def ringing_at_an_edge(s):
    start_s, duration_s = s.moment(), s.moment(0.04, 0.5)
    s.sag(start_s, duration_s)
    at_s = start_s + duration_s * s.random.integers(2) + s.moment(0, 0.02) * s.random.integers(2)
    s.ring(at_s, s.signed(0.3, 1.2), s.some_phases(), s.between(0.001, 0.006))
    return Expected([(at_s, None)])  # on the very edge, its first swing may be taken for part of the step


@recipe(rates=LOW_RATES + RATES)
def train_of_spikes(s):
    s.x, phases = s.wave(), s.some_phases()
    times = np.cumsum([s.moment(), *(s.moment(0.008, 0.08) for _ in range(s.random.integers(2, 10)))])
    return Expected([s.spike(at_s, s.signed(0.3, 1.5), phases) for at_s in times])


@recipe()
def restrikes(s):
    s.x, phases, first_s, size = s.wave(), s.some_phases(), s.moment(), s.signed(0.3, 1.5)
    apart, decay_s, hz = s.random.choice([0.5, 1, 1, 2]), s.between(0.0002, 0.001), s.between(600, 1000)
    times = first_s + apart / s.hz * np.arange(s.random.integers(3, 9))
    return Expected([s.ring(at_s, size, phases, decay_s, hz) for at_s in times])


@recipe(2.5, RATES[:4])
def spike_in_each_cycle(s):
    s.x, phases, first_s, size = s.wave(), s.some_phases(), s.moment(), s.signed(0.5, 1.5)
    times = first_s + np.arange(s.random.integers(12, 28)) / s.hz
    return Expected([s.spike(at_s, size, phases) for at_s in times])


@recipe(rates=RATES[:5])
def slow_impulse(s):
    """A pulse of up to 2 ms, alone or just inside a short sag."""
    at_s, size, width_s = s.moment(), s.signed(0.3, 1.2), s.between(0.0002, 0.0012)
    s.x = s.wave()
    if s.random.integers(2):
        s.sag(at_s - s.between(0.002, 0.015), s.between(0.025, 0.06))
    since = (s.t - at_s) / width_s
    s.x += (
        size
        * s.some_phases()
        * s.random.choice([s.during(at_s) * np.exp(-abs(since)), np.exp(-4 * (since - 1) ** 2)])
    )
    return Expected([(at_s, 100 * abs(size))])


@recipe(3.5, RATES[:4])
def flood(s):
    """Spikes at random or in step with the mains; the singles and the storm's count add up to them."""
    s.x, phases, count = s.wave(), s.some_phases(), s.random.integers(35, 50)
    pauses = s.random.choice(
        [s.between(0.006, 0.05, count), np.full(count, s.random.choice([2.5, 3]) / s.hz)]
    )
    spikes = [s.spike(at_s, s.signed(0.3, 1), phases) for at_s in 0.3 + np.cumsum(pauses)]
    return Expected(spikes, needs=("transient_storm",), never=())


@recipe()
def arcing(s):
    """Bursts of noise near each peak, or without a pause."""
    angle = TAU * s.cycles[:, :1]
    burning = s.during(s.moment(), s.between(0.05, 0.8)) * (
        abs(np.sin(angle)) > s.random.choice([0, s.between(0.8, 0.98)])
    )
    s.x = s.wave() + burning * s.some_phases() * s.random.normal(0, s.between(0.1, 0.3), s.t.shape)
    return Expected(None, needs=("transient", "interharmonic_distortion"), never=())


@recipe(3.0, RATES[1:4])
def lasting_arc(s):
    """It comes at one phase for as long as a notch does."""
    burning = s.during(s.moment(), s.between(1, 2)) * (abs(np.sin(TAU * s.cycles[:, :1])) > 0.9)
    s.x = s.wave() + burning * s.some_phases() * s.random.normal(0, s.between(0.15, 0.3), s.t.shape)
    return Expected(None, needs=("transient",), never=())


@recipe()
def long_ringing(s):
    s.x = s.wave()
    hz = s.between(250, 1000)
    return Expected([s.ring(s.moment(), s.signed(0.25, 1), s.some_phases(), s.between(0.008, 0.04), hz)])


@recipe()
def switching_on_a_distorted_supply(s):
    s.distort(s.between(8.5, 14))
    at_s = s.moment()
    s.x = s.wave() * (1 + s.between(0, 0.03) * s.during(at_s))
    ringing = s.ring(at_s, s.signed(0.25, 0.9), s.some_phases(), s.between(0.003, 0.02), s.between(300, 900))
    return Expected([ringing], needs=("harmonic_distortion",))


@recipe(3.5, RATES[:4])
def swinging_harmonic(s):
    s.distort(0)
    swing = s.between(0.5, 1.5) * np.sin(TAU * s.between(0.2, 1) * s.t)
    s.x = s.wave() + s.between(0.088, 0.14) * np.sin(s.random.choice([3, 5, 7]) * TAU * s.cycles + swing)
    return Expected(needs=("harmonic_distortion",), never=())


@recipe(6.2, RATES[:4])
def burst_of_harmonics(s):
    """However the burst falls, one 3 s interval holds half of it."""
    s.distort(0)
    duration_s = s.between(1.5, 2.8)
    size = s.between(0.085, 0.1) / np.sqrt(duration_s / 2 / 3)
    s.x = s.wave() + size * s.during(s.moment(0.5, 3), duration_s) * np.sin(5 * TAU * s.cycles)
    return Expected(needs=("harmonic_distortion",))


@recipe(3.5, RATES[:4])
def interharmonic(s):
    hz = s.hz * (s.random.integers(0, 20) + s.between(0.2, 0.8))
    s.x = s.wave() + s.between(0.025, 0.1) * np.sin(TAU * hz * s.t)
    return Expected(needs=("interharmonic_distortion",), never=())


@recipe()
def spike_among_notches(s):
    """Twice as high as the notches are deep."""
    drive_notches(s)
    return Expected([(s.spike(s.moment(), s.signed(0.8, 1.5), s.some_phases())[0], None)], never=())


# ---- What must raise no transient


@recipe(rates=LOW_RATES + RATES)
def bare_sag(s):
    duration_s = s.random.choice([s.between(0.01, 0.1), s.between(0.1, 0.6)])
    s.sag(s.moment(), duration_s, s.random.choice([1e-9, 1e-9, s.between(0.0003, 0.01)]))
    return Expected()


@recipe(rates=RATES[:5])
def sag_of_the_fundamental_alone(s):
    """Its level and phase change while strong harmonics go on as they were, or move with it."""
    s.distort(s.between(3, 10))
    inside = s.during(s.moment(), s.random.choice([s.between(0.02, 0.1), s.between(0.1, 0.5)]))
    residual, jump, angle = s.between(0.2, 0.85), s.signed(0, 1), TAU * s.cycles
    changes = (
        residual * np.sin(angle + jump) - s.level * np.sin(angle),
        residual * s.wave(jump / TAU) - s.wave(),
    )
    s.x = s.wave() + inside * changes[s.random.integers(2)]
    return Expected()


@recipe(rates=RATES[:5])
def sag_that_recovers_slowly(s):
    """A motor's start, or a transformer's inrush, which dents one side of the wave."""
    start_s, angle = s.moment(), TAU * s.cycles
    depth = s.between(0.1, 0.35) * s.during(start_s) * np.exp(-abs(s.t - start_s) / s.between(0.05, 0.5))
    dent = np.maximum(0, np.sin(angle + s.between(0, TAU))) ** 4
    s.x = s.wave() - depth * (s.wave(), dent)[s.random.integers(2)]
    return Expected(never=())


@recipe(rates=RATES[:5])
def saturating_core(s):
    """The voltage drops for as long as a transformer's flux is beyond the knee, which it is less and less."""
    start_s = s.moment()
    flux = s.between(0.4, 1) * np.exp(-abs(s.t - start_s) / s.between(0.05, 0.6)) - np.cos(TAU * s.cycles)
    energised = np.cumsum(s.during(start_s) * (flux < 0.9), axis=0) > 0
    s.x = s.wave() * (1 - s.between(0.1, 0.4) * energised / (1 + np.exp((1.15 - flux) * s.between(8, 40))))
    return Expected(never=())


@recipe(rates=LOW_RATES + RATES)
def level_blips(s):
    s.distort(s.between(0, 20))
    blips = [
        s.signed(0.05, 0.15) * s.during(s.moment(at, at + 0.2), s.between(0.5, 3) / s.hz)
        for at in (0.3, 0.7, 1.2)
    ]
    s.x = s.wave() * (1 + sum(blips))
    return Expected()


@recipe(rates=LOW_RATES + RATES)
def phase_step(s):
    s.x = s.wave(s.signed(5, 180) / 360 * s.during(s.moment()))
    return Expected()


@recipe(3.5, LOW_RATES + RATES[:4])
def frequency_step(s):
    s.x = s.wave(s.signed(0.5, 3) * np.maximum(0, s.t - s.moment(0.3, 3.2)))
    return Expected()


@recipe(3.5)
def ups_transfer(s):
    """A break, and then an inverter's sine or modified sine, at its own phase and frequency."""
    at_s, break_s = s.moment(0.5, 2.8), s.between(0.006, 0.02)
    angle = TAU * (s.cycles + s.between() * s.random.integers(2) + (s.nominal_hz - s.hz) * (s.t - at_s))
    stepped = s.modified_sine(angle)
    inverter = stepped if s.random.integers(3) else np.sin(angle)
    s.x = s.wave() * (1 - s.during(at_s)) + inverter * s.during(at_s + break_s)
    s.noise *= s.random.integers(2)
    return Expected()


@recipe(2.5, RATES[:5])
def brief_modified_sine(s):
    """A UPS that bridges some cycles. Each phase is switched at a zero crossing, so no pulse is cut short."""
    first = np.ceil(s.moment() * s.hz)
    bridged = (s.cycles >= first) & (s.cycles < first + s.random.integers(4, 40))
    s.x = np.where(bridged, s.modified_sine(TAU * s.cycles), s.wave())
    return Expected(never=())


@recipe()
def dimmer_notches(s):
    """A ringing notch in each half cycle, from a dimmer that may be switched on meanwhile."""
    halves = 2 * s.cycles[:, :1] - s.between(0.3, 0.7) + 2
    jitter_s = s.random.normal(0, s.between(10e-6, 100e-6), int(halves.max()) + 2)
    since = ((halves + 0.1) % 1 - 0.1) / (2 * s.hz) - jitter_s[(halves + 0.1).astype(int)]
    notch = (
        (since >= 0)
        * np.exp(-abs(since) / s.between(1e-4, 5e-4))
        * np.cos(TAU * s.between(1000, 3000) * since)
    )
    on = s.during(s.random.choice([-1, s.moment()]))
    s.x = s.wave() * (1 - s.between(0.15, 0.4) * notch * on)
    return Expected(never=())


@recipe()
def drive_notches(s):
    """The six notches of a bridge whose firing angle swings."""
    firing = (s.between(30, 60) + s.between(2, 25) * np.sin(TAU * s.between(0.1, 2) * s.t)) / 360
    sixths = 6 * (s.cycles - firing)
    width = 6 * s.hz * s.between(0.0003, 0.0008)
    depths = s.between(0.15, 0.35) * np.array([1, 0.5, -0.5, -1, -0.5, 0.5])
    s.x = s.wave() - (sixths % 1 < width) * depths[np.floor(sixths).astype(int) % 6]
    return Expected(never=())


@recipe(3.5, RATES[:4])
def ripple_control(s):
    hz, pulse_s, first_s = (
        s.random.choice([168, 175, 183.3, 216.7, 283.3, 316.7, 383.3, 492]),
        s.between(0.1, 0.6),
        s.moment(0.2, 0.6),
    )
    bits = s.random.integers(2, size=40) | (np.arange(40) == 0)
    keyed = s.during(first_s) * bits[(abs(s.t - first_s) / pulse_s).astype(int)]
    s.x = s.wave() + s.between(0.05, 0.09) * keyed * np.sin(TAU * (hz * s.t - s.cycles[0]))
    return Expected(never=())


@recipe(rates=RATES[:4])
def tone_near_the_fundamental(s):
    """It swings the phase by up to 5° either way."""
    s.x = s.wave() + s.between(0.07, 0.085) * np.sin(TAU * (s.hz + s.signed(6, 10)) * s.t)
    return Expected(never=("phase_jump",))


@recipe(3.5)
def noisy_sensor(s):
    s.x, s.noise = s.wave(), s.between(0.01, 0.03)
    return Expected(never=())


# ---- No data, and what only looks like it


@recipe(1.0, LOW_RATES + RATES)
def muted_start(s):
    s.x, s.noise, duration_s = s.wave(), 0, s.moment(0.002, s.random.choice([0.004, 0.1]))
    s.x[: round(duration_s * s.rate)] = 0
    return Expected(never=ANY_EVENT, gaps=[(0, duration_s)])


@recipe(rates=LOW_RATES + RATES)
def flat_spot(s):
    s.x, s.noise = s.wave() + s.random.normal(0, s.noise, s.cycles.shape), 0
    start_s, duration_s = s.moment(0.1), s.moment(0.004, s.random.choice([0.01, 0.2]))
    first = round(start_s * s.rate)
    s.x[first : first + round(duration_s * s.rate)] = s.x[first - 1]
    return Expected(never=ANY_EVENT, gaps=[(start_s, duration_s)])


@recipe(rates=LOW_RATES + RATES)
def interruption_of_exact_zeros(s):
    """From the start or later, and with or without a sensor's offset."""
    start_s, duration_s = (0, s.moment(0.11, 1)) if s.between() < 0.3 else (s.moment(), s.moment(0.04, 1.5))
    s.x, s.noise = (
        s.wave() * (1 - s.during(start_s, duration_s)) + s.signed(0, 0.05) * s.random.integers(2),
        0,
    )
    return Expected(needs=("interruption",))


@recipe(rates=LOW_RATES + RATES)
def flat_topped_wave(s):
    """Clipped, stepped or coarsely quantised, from any angle and through a sag or swell."""
    s.cycles -= s.cycles[0, 0] * s.random.integers(2)
    s.distort(0)
    s.sag(s.moment(), s.between(0.02, 0.5))
    top, step, s.noise = s.between(0.6, 1.1), 2.0 ** -s.random.integers(2, 8), 0
    shapes = s.x.clip(-top, top), np.sign(s.x) * (abs(s.x) > top / 2), np.rint(s.x / step) * step
    s.x = shapes[s.random.integers(3)]
    return Expected(None, never=())


def failure(kind, seed, rates=None):
    """What the analyzer got wrong in one trial, or None."""
    make, duration_s, usual_rates = RECIPES[kind]
    supply = Supply(np.random.default_rng([seed, *kind.encode()]), duration_s, rates or usual_rates)
    expected = make(supply)
    records = supply.records()
    kinds = {each["topic"].removeprefix("event.") for each in ended(records)}
    found = [(each["time"], each["magnitude_pct"]) for each in ended(records, "transient")]
    if expected.transients and "transient_storm" in expected.needs and "transient_storm" in kinds:
        (storm,), counted = ended(records, "transient_storm"), expected.transients[len(found) - 1 :]
        if storm["count"] == len(
            counted
        ):  # then it stands for them, with the first's time and the worst's size
            expected.transients[len(found) - 1 :] = [(counted[0][0], max(size for _, size in counted))]
    gaps = [(each["time"], each["duration_s"]) for each in of_topic(records, "status.gap")]
    faults = [f"raised {each}" for each in expected.never if each in kinds]
    if expected.needs and not kinds & set(expected.needs):
        faults.append(f"raised no {' or '.join(expected.needs)}")
    if expected.transients is not None and not _agree(found, expected.transients, lambda pct: 3 + 0.1 * pct):
        faults.append(f"transients {np.round(found[:6], 4).tolist()}, not {expected.transients}")
    if not _agree(gaps, expected.gaps, lambda _: 2 / supply.rate):
        faults.append(f"gaps {gaps}, not {expected.gaps}")
    return f"{supply.wiring} at {supply.rate:g} S/s: {'; '.join(faults)}" if faults else None


def _agree(found, expected, tolerance):
    """Pairs of a time, which must be within 2 ms, and a size."""
    return len(found) == len(expected) and all(
        abs(time - true_time) <= 0.002
        and (true_size is None or abs(size - true_size) <= tolerance(true_size))
        for (time, size), (true_time, true_size) in zip(found, expected, strict=True)
    )
