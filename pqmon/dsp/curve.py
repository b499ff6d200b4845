"""A polynomial through the mains phase, which tells where each cycle starts."""

import math

import numpy as np

from pqmon.dsp.jit import Floats, kernel


@kernel
def fit_polynomial(x: Floats, y: Floats, degree: int) -> tuple[Floats, float]:
    """The least-squares polynomial, as `polynomial_at` takes it, and the RMS of what it leaves.

    It is a sum of polynomials that are orthogonal on `x` (Forsythe's method), so no equations are solved.
    Each has a row: its coefficient, and the two numbers of the recurrence that gives the next.
    """
    terms, rest = np.empty((degree + 1, 3)), y.copy()
    term, before, norm_before = np.ones(len(x)), np.zeros(len(x)), 1.0
    for row in range(degree + 1):
        norm = moment = overlap = 0.0
        for n in range(len(x)):
            norm += term[n] ** 2
            moment += term[n] ** 2 * x[n]
            overlap += term[n] * rest[n]
        coefficient, centre, ratio = overlap / norm, moment / norm, norm / norm_before
        for n in range(len(x)):
            rest[n] -= coefficient * term[n]
            term[n], before[n] = (x[n] - centre) * term[n] - ratio * before[n], term[n]
        terms[row, 0], terms[row, 1], terms[row, 2], norm_before = coefficient, centre, ratio, norm
    squares = 0.0
    for each in rest:
        squares += each**2
    return terms, math.sqrt(squares / len(x))


@kernel
def polynomial_at(terms: Floats, first: float, count: int) -> Floats:
    """Its values at `first`, `first` + 1 and so on."""
    values = np.zeros(count)
    for n in range(count):
        term, before = 1.0, 0.0
        for row in range(len(terms)):
            values[n] += terms[row, 0] * term
            term, before = (first + n - terms[row, 1]) * term - terms[row, 2] * before, term
    return values
