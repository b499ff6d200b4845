"""The five THD methods on the same signals, and three of them on their papers'. Prints Markdown tables."""

import time
from collections.abc import Callable, Iterable
from itertools import product

import numpy as np
from scipy.signal import square
from threadpoolctl import threadpool_limits

from pqmon import Analyzer
from tests.analysis.signals import (
    EVERYDAY,
    WYE,
    analysed,
    configured,
    level,
    noise,
    three_phases,
    times,
    wave,
)
from tests.analysis.thd import papers

METHODS = ("tracker", "segment", "observer", "fourier", "notch")
RATE = 12_800
SETTLED = 0.02
RECTIFIER = {3: 85, 5: 60, 7: 35, 9: 15, 11: 8, 13: 7, 15: 5, 17: 3}
HIGH_ORDERS = EVERYDAY | {23: 2, 25: 2, 47: 1.5, 49: 1.5}

# (the wave at the times t, its harmonics in %)
STEADY = {
    "everyday supply, 50 Hz": (lambda t: wave(50 * t, EVERYDAY), EVERYDAY),
    "the same at 42.5 Hz": (lambda t: wave(42.5 * t, EVERYDAY), EVERYDAY),
    "the same at 57.5 Hz": (lambda t: wave(57.5 * t, EVERYDAY), EVERYDAY),
    "the same, drifting by 0.1 Hz/s": (lambda t: wave(49.5 * t + 0.05 * t**2, EVERYDAY), EVERYDAY),
    "the same with 1 % of white noise": (lambda t: wave(50 * t, EVERYDAY) + noise(t.shape, 2.3), EVERYDAY),
    "the same with 2 % at 173 Hz": (lambda t: wave(50 * t, EVERYDAY) + wave(173 * t, rms=4.6), EVERYDAY),
    "the same with orders 23, 25, 47, 49": (lambda t: wave(50 * t, HIGH_ORDERS), HIGH_ORDERS),
    "5 % of order 2": (lambda t: wave(50 * t, {2: 5}), {2: 5}),
    "rectifier wave, THD 111 %": (lambda t: wave(50 * t, RECTIFIER), RECTIFIER),
}

# The wave at the times t, which changes for the last time at t = 0.
CHANGES = {
    "THD steps from 5 to 9 %": lambda t: np.where(
        t < 0, wave(50 * t, EVERYDAY), wave(50 * t, EVERYDAY | {5: 8.5})
    ),
    "frequency steps from 50 to 45 Hz": lambda t: wave(50 * t - 5 * np.maximum(t, 0), EVERYDAY),
    "phase jumps by 30°": lambda t: wave(50 * t + (t >= 0) / 12, EVERYDAY),
    "a sag to 50 % for 100 ms ends": lambda t: wave(50 * t, EVERYDAY) * level(t, (-0.1, 0.1, 0.5)),
}


def records_of(method: str, samples: np.ndarray, channel: str = "U1", **sections: dict) -> list[dict]:
    """Each record's values for the channel, with `end_s`."""
    records = analysed(samples, RATE, (channel,), only=[], **{method: {"enabled": True}}, **sections)
    return [
        each["channels"][channel] | {"end_s": each["time"] + each["duration_s"]}
        for each in records
        if each["topic"] == f"measurement.{method}"
    ]


def worst_error_pct(records: list[dict], thd_pct: float) -> float:
    return max((100 * (each["thd_pct"] / thd_pct - 1) for each in records), key=abs)


def steady_error(method: str, signal: Callable, harmonics: dict[int, float]) -> str:
    records = [each for each in records_of(method, signal(times(9, RATE))) if each["end_s"] > 3.05]
    return f"{worst_error_pct(records, np.linalg.norm([*harmonics.values()])):+z.2f}"


def settling(method: str, signal: Callable) -> str:
    """The longest wait, for ten places of the change within a record, until THD is near its last value."""
    record_s, waits_s = 3 if method == "segment" else 0.1, []
    for at_s in 3 + 0.0997 * record_s * np.arange(10):
        records = records_of(method, signal(times(12 if method == "segment" else 5, RATE) - at_s))
        ends_s, found = np.array([(each["end_s"], each["thd_pct"]) for each in records], float).T
        early = ~(abs(found / found[-1] - 1) <= SETTLED) | (ends_s <= at_s)
        waits_s.append(ends_s[np.flatnonzero(early)[-1] + 1] - at_s)
    return f"{max(waits_s):.2f}"


def load_pct(methods: Iterable[str], samples: np.ndarray, rate: int) -> float:
    config, runs = configured(WYE, only=[], **{name: {"enabled": True} for name in methods}), []
    for _ in range(5):
        analyzer, began = Analyzer(config, rate), time.process_time()
        analyzer.process(samples)
        runs.append(time.process_time() - began)
    return 100 * min(runs) * rate / len(samples)


def costs(rate: int) -> list[str]:
    samples = three_phases(49.97 * times(30, rate), EVERYDAY).astype(np.float32)
    without = load_pct([], samples, rate)
    return [f"{load_pct([method], samples, rate) - without:.2f}" for method in METHODS]


def observer_figures() -> Iterable[list[str]]:
    for hz in (50, 48):
        last = records_of("observer", papers.current(hz * times(1, RATE), papers.EQUATION_27), "I1")[-1]
        errors = ", ".join(f"{each:.3f}" for each in abs(papers.errors_pct(last, papers.EQUATION_27)))
        yield [f"observer: errors of orders 1, 5, 7, 11 at {hz} Hz", f"{errors} %"]
    for case in (2, 3):
        waves = (papers.jump(case, times(0.4, RATE) - 0.32, phase)[0] for phase in np.arange(16) / 16)
        worst = max(records_of("observer", each, "I1")[-1]["residual_pct"] for each in waves)
        yield [f"observer: case {case}, residual from 60 to 80 ms after the jump", f"{worst:.2f} %"]


def fourier_figures() -> Iterable[list[str]]:
    for number, (offset, orders, _) in enumerate(papers.EXAMPLES, 1):
        waves = (papers.example(hz * times(1, RATE), offset, orders) for hz in (42.5, 50, 57.5))
        found = ", ".join(f"{records_of('fourier', each, 'I1')[-1]['thd_pct']:.3f}" for each in waves)
        yield [f"fourier: THD of example {number} at 42.5, 50, 57.5 Hz", f"{found} %"]


def notch_figures() -> Iterable[list[str]]:
    t = times(2, RATE)
    for name, samples, thd_pct in (
        ("triangle", papers.triangle(50 * t), papers.TRIANGLE_PCT),
        ("square", 230 * square(2 * np.pi * 50 * t + 0.01), papers.SQUARE_PCT),
    ):
        error_pct = worst_error_pct(records_of("notch", samples)[10:], thd_pct)
        yield [f"notch: error on a {name}", f"{error_pct:+.2f} %"]
    places = product(1 + np.arange(40) / 400, np.arange(4) / 8)
    steps = (papers.triangle(50 * t - 5 * np.maximum(t - at_s, 0) + phase) for at_s, phase in places)
    records = [record for each in steps for record in records_of("notch", each)[9:]]
    worst = worst_error_pct(records, papers.TRIANGLE_PCT)
    yield ["notch: worst error through the triangle's step from 50 to 45 Hz", f"{worst:+.1f} %"]


def table(heads: Iterable[str], rows: Iterable[list[str]]) -> None:
    heads = list(heads)
    print(f"| {' | '.join(heads)} |\n|{'---|' * len(heads)}")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
    print()


def main() -> None:
    threadpool_limits(1)
    table(
        ["error of THD, % of reading", *METHODS],
        ([name, *(steady_error(method, *case) for method in METHODS)] for name, case in STEADY.items()),
    )
    table(
        ["settling, s", *METHODS],
        ([name, *(settling(method, signal) for method in METHODS)] for name, signal in CHANGES.items()),
    )
    table(
        ["cost for three phases, % of a core", *METHODS],
        ([f"{rate / 1000:g} kS/s", *costs(rate)] for rate in (12_800, 50_000)),
    )
    table(["the papers' tests", "pqmon"], [*observer_figures(), *fourier_figures(), *notch_figures()])


if __name__ == "__main__":
    main()
