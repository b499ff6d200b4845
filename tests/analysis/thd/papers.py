"""The test signals of the papers behind the observer, Fourier and notch stages."""

import numpy as np
from scipy.signal import sawtooth

# {order: (a, b)} of a·cos + b·sin, by their equation numbers in Li et al.
EQUATION_25 = {1: (4, 2), 5: (0.25, 0.3), 7: (0.02, 0.05), 11: (0.0015, 0.003)}
EQUATION_26 = {1: (3, 5), 5: (0.5, 0.5), 7: (0.05, 0.05), 11: (0.0015, 0.003)}
EQUATION_27 = {1: (0, 6), 5: (0, 1.5), 7: (0, 0.7), 11: (0, 0.1)}


def current(cycles, orders):
    angle = 2 * np.pi * cycles
    return sum(a * np.cos(h * angle) + b * np.sin(h * angle) for h, (a, b) in orders.items())


def jump(case, t, phase):
    """Case 2 (level and frequency) or 3 (phase) of Li et al. at t = 0, and the orders after it."""
    if case == 2:
        before, after, orders = EQUATION_25, 49 * t, EQUATION_26
    else:
        before, after, orders = EQUATION_27, 50 * t + 5 / 11, EQUATION_27
    return np.where(t < 0, current(50 * t + phase, before), current(after + phase, orders)), orders


def errors_pct(values, orders):
    return np.array(
        [100 * (np.sqrt(2) * values["harmonics_rms"][h] / np.hypot(*orders[h]) - 1) for h in orders]
    )


# (offset, {order: (peak, degrees of the sine)}, THD in %): Aljfout's equations 7 and 8.
EXAMPLES = [
    (0.75, {1: (5, 0), 3: (0.25, 120), 5: (0.05, 60)}, 5.099),
    (0.15, {1: (7, -30), 3: (0.2, 0), 11: (0.1, 0), 24: (0.05, 60), 36: (0.01, 45)}, 3.276),
]


def example(cycles, offset, orders):
    return offset + sum(
        peak * np.sin(2 * np.pi * h * cycles + np.radians(at)) for h, (peak, at) in orders.items()
    )


ODD = np.arange(3.0, 40, 2)  # the theory of Bień et al. ends at order 40
TRIANGLE_PCT, SQUARE_PCT = 100 * np.linalg.norm(ODD**-2), 100 * np.linalg.norm(1 / ODD)


def triangle(cycles):
    return 400 * sawtooth(2 * np.pi * cycles, 0.5)
