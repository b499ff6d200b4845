"""Random feeders with one disturbance each, solved by ngspice. Nothing here knows the diagnosis's rules.

    source ── Z ── up ── (transformer) ── breaker ── Z ── meter ── site
                   │                                                │
          neighbours, and an upstream cause          the site's loads, and a downstream cause

Circuits are in per unit: 1 is the peak of the phase voltage, and of the current of the site's rated load.
"""

import cmath
import math
import subprocess
import tempfile
from dataclasses import dataclass
from itertools import count
from pathlib import Path

import numpy as np
from scipy.signal import resample_poly

CAUSES = ("fault", "motor start", "transformer energising", "capacitor switching", "load change")
# Faults come in four kinds, so they get more of the seeds.
TRUTHS = (
    *((cause, side) for cause in (*CAUSES, "fault") for side in ("upstream", "downstream")),
    ("loss of supply", "upstream"),
)
SITES = ("passive", "constant power", "rectifier", "motor", "solar", "generator", "capacitor")
# level: (phase voltages, range of X/R)
LEVELS = {"low": ((120, 230, 277), (0.4, 4)), "medium": ((6350, 7970), (2, 10)), "high": ((76_200,), (6, 25))}
RATES = (1600, 3200, 4000, 6400, 7680, 12_800, 12_800, 25_600)
_SETTLE_S = 0.4


@dataclass
class Case:
    cause: str
    side: str
    wiring: str
    nominal_v: float
    nominal_hz: int
    rate: int
    channels: list[str]
    samples: np.ndarray
    """(frames, channels), in volts and amperes."""
    start_s: float
    about: str


class Feeder:
    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        self.cause, self.side = TRUTHS[seed % len(TRUTHS)]
        self.wiring = self.pick("wye", "wye", "delta", "single-phase", "split-phase")
        self.phases = {"single-phase": 1, "split-phase": 2}.get(self.wiring, 3)
        self.level = self.pick(*LEVELS) if self.phases == 3 else "low"
        self.nominal_hz = self.pick(50, 60)
        self.hz = self.nominal_hz * (1 + self.pick(0.002, 0.002, 0.03) * random.uniform(-1, 1))
        self.omega = math.tau * self.hz
        self.at = _SETTLE_S + random.uniform(0, 1 / self.hz)
        self.stop = self.at + 0.6
        self.step_s = 150e-6
        self.lines, self._numbers, self.notes = [], count(), [self.wiring, self.level]
        self.opens_at = self.sheds_at = None

        supply = cmath.rect(1 / self.spread(5, 100), math.atan(self.spread(*LEVELS[self.level][1])))
        share = random.uniform(0.3, 0.9)
        self.up, self.site = ([f"{bus}{n}" for n in range(self.phases)] for bus in ("up", "site"))
        self.source(share * supply)
        bus, behind = (self.up, share * supply) if self.side == "upstream" else (self.site, supply)
        getattr(self, self.cause.replace(" ", "_"))(bus, behind)
        self.service((1 - share) * supply)
        self.loads()

    def pick(self, *choices):
        return choices[self.random.integers(len(choices))]

    def spread(self, low, high):
        return math.exp(self.random.uniform(math.log(low), math.log(high)))

    def node(self):
        return f"n{next(self._numbers)}"

    def add(self, kind, *words):
        name = f"{kind}{next(self._numbers)}"
        self.lines.append(" ".join(map(str, (name, *words))))
        return name

    def impedance(self, a, b, z):
        middle = self.node()
        self.add("R", a, middle, max(z.real, 1e-6))
        self.add("L", middle, b, max(z.imag, 1e-6) / self.omega)

    def ammeter(self, a):
        """Gives the node behind it, and its current."""
        b = self.node()
        return b, f"i({self.add('V', a, b, 0)})"

    def state(self, slope, initial=0.0):
        """The integral of an expression, in which {x} is the integral itself."""
        node = self.node()
        self.add("C", node, 0, 1, f"ic={initial}")
        self.add("B", 0, node, "I=" + slope.replace("{x}", f"v({node})"))
        return f"v({node})"

    def after(self, time):
        node = self.node()
        self.add("V", node, 0, f"PWL(0 0 {time} 0 {time + 2e-5} 1)")
        return f"v({node})"

    def contact(self, a, amperes, closes=None, opens=None):
        """Gives the node behind it. Like an arc, it goes on conducting until its current passes zero."""
        inner, current = self.ammeter(a)
        b, conductance = self.node(), f"{1e3 * amperes}"
        if closes:
            conductance += f"*{self.after(closes)}"
        if opens:
            cooled = self.state(f"{self.after(opens)}*(1-{{x}})*2500/(1+({current}/{0.06 * amperes})^4)")
            conductance += f"*exp(-18*{cooled})"
        self.add("B", inner, b, f"I=v({inner},{b})*({conductance}+1e-6)")
        return b

    def angle(self, phase):
        return -math.tau * phase / self.phases

    def source(self, z):
        star = "0"
        if self.level == "medium" and self.random.random() < 0.4:
            self.add("R", star := "star", 0, abs(z) * self.spread(0.3, 10))
            self.notes.append("earthed through a resistor")
        level = self.random.uniform(1.0, 1.03)
        harmonics = {order: self.random.uniform(0, most) for order, most in ((5, 0.04), (7, 0.025))}
        for phase, bus in enumerate(self.up):
            theta = f"({self.omega}*time+{self.angle(phase)})"
            wave = "".join(f"+{size}*sin({order}*{theta}+{order})" for order, size in harmonics.items())
            size = level + self.random.uniform(-0.008, 0.008)
            self.add("B", emf := self.node(), star, f"V=min(1,time*{self.hz / 2})*({size}*sin{theta}{wave})")
            self.impedance(emf, bus, z)
            self.add("R", bus, 0, abs(z) * self.spread(15, 50))

    def service(self, z):
        taps = self.up
        if self.phases == 3 and self.random.random() < 0.35:
            self.notes.append("behind a Dy transformer")
            taps = []
            for a, b in zip(self.up, np.roll(self.up, -1), strict=True):
                self.add("E", winding := self.node(), 0, a, b, 3**-0.5)
                tap, current = self.ammeter(winding)
                self.add("F", a, b, current[2:-1], 3**-0.5)
                taps.append(tap)
        self.currents = []
        for tap, bus in zip(taps, self.site, strict=True):
            closed = self.contact(tap, 1, opens=self.opens_at) if self.opens_at else tap
            self.impedance(closed, meter := self.node(), z)
            self.currents.append(f"i({self.add('V', meter, bus, 0)})")

    def star(self):
        """Where the site's loads return their current: a delta has no neutral."""
        if self.wiring != "delta":
            return "0"
        self.add("R", star := self.node(), 0, 1e3)
        return star

    def loads(self):
        # A generator would carry the site through a loss of supply, and leave nothing to see.
        kind = self.pick(*(each for each in SITES if each != "generator" or not self.opens_at))
        self.notes.append(kind)
        rest = self.random.uniform(0.3, 0.9)
        passive = rest if kind in ("passive", "solar", "generator", "capacitor") else 0.3 * (1 - rest)
        lag, star = math.acos(self.random.uniform(0.75, 0.99)), self.star()
        for bus in self.site:
            self.add("R", bus, star, 30)
            size = passive * self.random.uniform(0.85, 1.15)
            fed = self.contact(bus, size, opens=self.sheds_at) if self.sheds_at else bus
            self.impedance(fed, star, cmath.rect(1 / size, lag))
        if kind != "passive":
            getattr(self, kind.replace(" ", "_"))(rest, star)

    def squared_level(self, star, lag_s):
        squares = "+".join(f"v({bus},{star})^2" for bus in self.site)
        return self.state(f"(({squares})*{2 / self.phases}-{{x}})/{lag_s}", 1)

    def constant_power(self, power, star):
        squared = self.squared_level(star, self.spread(0.003, 0.02) if self.phases == 3 else 0.02)
        for bus in self.site:
            self.add("B", bus, star, f"I={power}*v({bus},{star})/max({squared},0.3)")

    def rectifier(self, power, star):
        for bus in self.site:
            link, u = self.node(), f"v({bus},{star})"
            self.add("C", link, 0, power * 0.04, "ic=0.9")
            self.add("R", link, 0, 4 / power)
            forward = f"{10 * power}*max(abs({u})-v({link}),0)"
            self.add("B", bus, star, f"I={forward}*tanh(50*{u})")
            self.add("B", 0, link, f"I={forward}")

    def capacitor(self, load, star):
        size = load * self.random.uniform(0.2, 0.7)
        for bus in self.site:
            self.add("R", bus, plate := self.node(), 0.03 / size)
            self.add("C", plate, star, size / self.omega)

    def solar(self, _, star):
        """An inverter that follows the voltage's fundamental, and holds its power up to a current limit."""
        power, squared = self.random.uniform(0.2, 1.2), self.squared_level(star, 0.02)
        if self.random.random() < 0.4:
            self.constant_power(0.5 * self.random.random(), star)
            self.notes.append("and constant power")
        gain = f"min({power}/max({squared},0.01),{1.2 * power}/sqrt(max({squared},0.04)))"
        if self.opens_at:
            gain += f"*(1-{self.after(self.opens_at + 0.03)})"
        for bus in self.site:
            self.add("R", bus, plate := self.node(), 2 / power)
            self.add("C", plate, star, 0.04 * power / self.omega)
            self.add("G", 0, tank := self.node(), bus, star, 1)
            self.add("R", tank, 0, 1)
            self.add("C", tank, 0, 2 / self.omega)
            self.add("L", tank, 0, 0.5 / self.omega)
            self.add("B", star, bus, f"I=v({tank})*{gain}")

    def generator(self, _, star):
        rating, ahead = self.random.uniform(0.4, 1.5), self.random.uniform(0.08, 0.25)
        turned = math.pi / 6 * ("behind a Dy transformer" in self.notes)
        for phase, bus in enumerate(self.site):
            wave = f"sin({self.omega}*time+{self.angle(phase) + ahead + turned})"
            self.add("B", emf := self.node(), star, f"V=min(1,time*{self.hz / 2})*1.06*{wave}")
            self.impedance(emf, bus, (0.02 + 0.22j) / rating)

    def motor(self, power, _):
        self.machine(self.site, 1.3 * power, self.random.uniform(0.3, 1), speed=0.985)

    def machine(self, terminals, rating, run_up_s, speed=0.0):
        """An induction motor with a fan on its shaft; speed and flux are in per unit."""
        stator = complex(self.random.uniform(0.015, 0.04), 0.17) / rating
        rotor, magnetising = self.random.uniform(0.02, 0.04) / rating, 3 / rating
        shaft, w = self.node(), f"{self.omega}"
        ends, currents = zip(*map(self.ammeter, terminals), strict=True)
        if self.phases == 3:  # the inverse-Γ model, in a frame that stands still
            a, b, star = self.node(), self.node(), self.node()
            self.add("R", star, 0, 1e3)
            ia, ib = currents[0], f"({currents[1]}-{currents[2]})*{3**-0.5}"
            self.add("B", ea := self.node(), 0, f"V={rotor}*({ia}-v({a})/{magnetising})-v({shaft})*v({b})")
            self.add("B", eb := self.node(), 0, f"V={rotor}*({ib}-v({b})/{magnetising})+v({shaft})*v({a})")
            for flux, emf in ((a, ea), (b, eb)):
                self.add("C", flux, 0, 1)
                self.add("G", 0, flux, emf, 0, w)
            for phase, end in enumerate(ends):
                turn = -self.angle(phase)
                self.impedance(end, emf := self.node(), stator)
                self.add("B", emf, star, f"V={math.cos(turn)}*v({ea})+{math.sin(turn)}*v({eb})")
            torque = f"(v({a})*{ib}-v({b})*{ia})"
        else:  # a rotor whose resistance follows its slip
            resistance = f"({rotor}/max(1-v({shaft}),0.005))"
            for end, current in zip(ends, currents, strict=True):
                self.impedance(end, gap := self.node(), stator)
                self.add("B", gap, 0, f"V={current}*{resistance}")
            torque = f"2*{currents[0]}^2*{resistance}"
        if not speed and self.random.random() < 0.3:  # a steady acceleration, which ends more abruptly
            self.add("V", shaft, 0, f"PWL(0 0 {self.at} 0 {self.at + run_up_s} 0.98)")
            return
        self.add("C", shaft, 0, 1.3 * run_up_s, f"ic={speed}")
        self.add("B", 0, shaft, f"I=({torque}/{rating}-0.7*v({shaft})^2)*(time>0.1)")

    def fault(self, bus, behind):
        left = self.random.uniform(0.02, 0.87)
        z = cmath.rect(abs(behind) * left / (1 - left), self.pick(cmath.phase(behind), self.spread(0.1, 1.4)))
        kinds = {3: ("LG", "LG", "LL", "LLG", "LLL"), 2: ("LG", "LL"), 1: ("LG",)}[self.phases]
        no_earth = self.wiring == "delta" and self.side == "downstream"
        kind = self.pick(*(each for each in kinds if not (no_earth and "G" in each)))
        cleared = self.at + self.spread(0.015, 0.5)
        point = "0" if "G" in kind else self.node()
        if point != "0":
            self.add("R", point, 0, 1e3)
        spreads = self.at + (kind in ("LLG", "LLL")) * self.pick(0, 0, 0.4) * (cleared - self.at)
        for number, phase in enumerate(self.random.permutation(bus)[: kind.count("L")], 1):
            begins = spreads if number == kind.count("L") else self.at
            self.impedance(self.contact(phase, 1 / abs(behind + z), begins, cleared), point, z)
        sequel = self.pick("", "", "load is lost", "the feeder trips" if self.side == "upstream" else "")
        self.sheds_at = cleared if sequel == "load is lost" else None
        self.opens_at = cleared - 0.005 if sequel == "the feeder trips" and cleared > self.at + 0.06 else None
        self.stop = cleared + 0.4
        self.notes += [kind, f"{cleared - self.at:.3f} s", sequel]

    def motor_start(self, bus, behind):
        drop, run_up_s = self.random.uniform(0.07, 0.3), self.spread(0.15, 0.9)
        rating = 0.18 / abs(behind) * drop / (1 - drop)
        self.machine([self.contact(each, 6 * rating, self.at) for each in bus], rating, run_up_s)
        self.stop = self.at + 0.3 + 1.5 * run_up_s / (1 - drop) ** 2

    def transformer_energising(self, bus, behind):
        air_core, knee = abs(behind) * self.spread(0.4, 4), self.random.uniform(1.1, 1.25)
        ends = [self.contact(each, 1 / air_core, self.at) for each in bus]
        pairs = [(each, "0", 1) for each in ends]
        if self.phases == 2 or self.wiring == "delta" or (self.phases == 3 and self.random.random() < 0.5):
            turns = 2 if self.phases == 2 else 3**0.5
            pairs = [(ends[n - 1], ends[n], turns) for n in range(1 if self.phases == 2 else 3)]
        remanence, angle = self.random.uniform(0.2, 0.8), self.random.uniform(0, math.tau)
        for phase, (a, b, turns) in enumerate(pairs):
            self.add("R", a, core := self.node(), air_core * turns * self.spread(0.02, 0.2))
            self.add("R", core, b, 300 * air_core)
            left = remanence * math.cos(angle + self.angle(phase))
            flux = self.state(f"v({core},{b})*{self.omega / turns}*(time>{self.at})", left)
            self.add("B", core, b, f"I=(max({flux}-{knee},0)+min({flux}+{knee},0))/{air_core * turns}")
        self.stop = self.at + 0.8

    def capacitor_switching(self, bus, behind):
        ringing = math.tau * self.spread(250, 1200)
        farads, star = self.omega / (behind.imag * ringing**2), self.pick("0", self.star())
        for each in bus:
            closes = self.at + self.random.uniform(0, 0.001)
            self.add(
                "R", self.contact(each, ringing * farads, closes), plate := self.node(), behind.imag / 20
            )
            self.add("C", plate, star, farads)
        self.stop, self.step_s = self.at + 0.45, 50e-6

    def load_change(self, bus, behind):
        lag, step = math.acos(self.random.uniform(0.75, 1)), self.spread(0.055, 0.18)
        z = cmath.rect(abs(behind) * max(0.4, math.cos(cmath.phase(behind) - lag)) / step, lag)
        times = self.pick(
            (self.at, None), (None, self.at), (self.at, self.at + self.random.uniform(0.4, 0.9))
        )
        star = self.star()
        for each in bus:
            self.impedance(self.contact(each, 1 / abs(z), *times), star, z)
        self.stop = (times[1] + 0.3) if all(times) else self.at + 0.8
        self.notes.append("on" if times[0] else "off")

    def loss_of_supply(self, _bus, _behind):
        self.opens_at, self.stop = self.at, self.at + self.random.uniform(0.2, 0.9)

    def netlist(self):
        saved = " ".join([*(f"v({bus})" for bus in self.site), *self.currents])
        analysis = f".tran {self.step_s} {self.stop} {self.at - 2 / self.hz} {self.step_s} uic"
        return "\n".join(
            ["feeder", *self.lines, ".options method=gear", f".save {saved}", analysis, ".end\n"]
        )


def solve(netlist, ngspice="ngspice"):
    """Rows of time and the saved waves; None if ngspice finds no solution."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in").write_text(netlist)
        done = subprocess.run([ngspice, "-n", "-b", "-r", "out", "in"], cwd=folder, capture_output=True)
        if done.returncode:
            return None
        head, _, body = Path(folder, "out").read_bytes().partition(b"Binary:\n")
    return np.frombuffer(body).reshape(-1, head.count(b"\n\t"))


def record(feeder, solved):
    """What a recorder makes of the solution: its own rate, noise and phase errors, on a grid that wanders."""
    random, pick = feeder.random, feeder.pick
    rate = pick(*(each for each in RATES if each > 3000 or feeder.cause != "capacitor switching"))
    # Only a second of steady voltage lets a rapid change be seen, so the shallow kinds get that.
    lead_s = pick(0.15, 1.3) if feeder.cause in ("fault", "capacitor switching", "loss of supply") else 1.3
    fine = math.ceil(25_000 / rate)
    t = np.arange(-lead_s - 0.01, solved[-1, 0] - feeder.at - 0.001, 1 / (rate * fine))
    slow = np.sin(random.uniform(0.5, 3) * t + random.uniform(0, math.tau))
    moment = feeder.at + t + 2e-3 / feeder.hz * slow
    # The steady cycle before the disturbance stands for all the earlier ones.
    steady = feeder.at - 1.2 / feeder.hz
    moment = np.where(moment < steady, steady + (moment - steady) % (1 / feeder.hz), moment)
    skews = random.normal(0, 1e-5, 2 * feeder.phases)
    waves = np.array(
        [np.interp(moment + skew, solved[:, 0], wave) for skew, wave in zip(skews, solved.T[1:], strict=True)]
    )
    waves *= 1 + random.uniform(0, 0.001) * np.sin(math.tau * random.uniform(1, 12) * t)
    edge = round(0.01 * rate)
    waves[feeder.phases :] *= 1 + random.uniform(0, 0.02) * np.sin(math.tau * random.uniform(0.5, 8) * t)
    volts, amperes = np.split(resample_poly(waves, 1, fine, axis=1)[:, edge:-edge], 2)
    nominal_v = pick(*LEVELS[feeder.level][0])
    volts = volts * nominal_v * math.sqrt(2) / np.sqrt(2 * np.mean(volts[:, : round(0.1 * rate)] ** 2))
    volts *= random.uniform(0.98, 1.03)
    if feeder.wiring == "delta":
        volts, nominal_v = volts - np.roll(volts, -1, axis=0), nominal_v * math.sqrt(3)
        amperes = amperes[pick([0, 1, 2], [0, 2])]
    names = [f"U{n + 1}" for n in range(len(volts))]
    names += ["I1", "I3"] if len(amperes) < len(volts) else [f"I{n + 1}" for n in range(len(amperes))]
    rated_a = feeder.spread(10, 1000)
    volts += random.normal(0, nominal_v * feeder.spread(2e-4, 4e-3), volts.shape)
    amperes = rated_a * (amperes + random.normal(0, feeder.spread(3e-4, 5e-3), amperes.shape))
    about = ", ".join(filter(None, [*feeder.notes, f"{feeder.hz:.2f} Hz", f"{rate} S/s"]))
    samples = np.vstack([volts, amperes]).T
    return Case(
        feeder.cause,
        feeder.side,
        feeder.wiring,
        nominal_v,
        feeder.nominal_hz,
        rate,
        names,
        samples,
        lead_s,
        about,
    )


def case(seed, solver=solve):
    feeder = Feeder(seed)
    solved = solver(feeder.netlist())
    return None if solved is None else record(feeder, solved)
