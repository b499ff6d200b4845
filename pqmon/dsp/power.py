"""Power and symmetrical components from mean products and fundamental phasors."""

import cmath
import math

import numpy as np
from numpy.typing import NDArray

from pqmon.dsp.jit import Floats, kernel

Phasors = NDArray[np.complex128]

ACTIVE, REACTIVE, APPARENT, FUNDAMENTAL_ACTIVE, FUNDAMENTAL_APPARENT = range(5)
COLUMNS = 5


@kernel
def _combine(weights: Floats, phasors: Phasors) -> complex:
    total = 0j
    for channel, weight in enumerate(weights):
        total += weight * phasors[channel]
    return total


@kernel
def _mean_product(left: Floats, products: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(len(left)):
        for j in range(len(right)):
            total += left[i] * products[i, j] * right[j]
    return total


@kernel
def powers(products: Floats, phasors: Phasors, voltages: Floats, currents: Floats, out: Floats) -> None:
    """Fill a row of `out` for each phase, and a last one with their sum.

    A phase's voltage and current are sums of the channels, weighted by its rows of `voltages` and
    `currents`. `products` holds the channels' mean products, and `phasors` their RMS fundamentals.
    The total apparent power is the arithmetic sum, but that of the fundamental is the vector sum.
    """
    for column in range(COLUMNS):
        out[-1, column] = 0
    for phase in range(len(voltages)):
        u, i, row = voltages[phase], currents[phase], out[phase]
        fundamental = _combine(u, phasors) * _combine(i, phasors).conjugate()
        row[ACTIVE] = _mean_product(u, products, i)
        row[APPARENT] = math.sqrt(abs(_mean_product(u, products, u) * _mean_product(i, products, i)))
        row[FUNDAMENTAL_ACTIVE], row[REACTIVE] = fundamental.real, fundamental.imag
        row[FUNDAMENTAL_APPARENT] = abs(fundamental)
        for column in range(COLUMNS):
            out[-1, column] += row[column]
    out[-1, FUNDAMENTAL_APPARENT] = math.hypot(out[-1, FUNDAMENTAL_ACTIVE], out[-1, REACTIVE])


@kernel
def effective_power(products: Floats, forms: Floats) -> float:
    """The root of the product of two weighted sums of the mean products, which the rows of `forms` give."""
    voltage = current = 0.0
    for n, product in enumerate(products.ravel()):
        voltage += forms[0, n] * product
        current += forms[1, n] * product
    return math.sqrt(abs(voltage * current))


@kernel
def sequences(phasors: Phasors, voltages: Floats) -> tuple[float, float, float]:
    """The sizes of the components that turn L1-L2-L3, that turn L1-L3-L2, and that do not turn."""
    a = cmath.exp(2j * math.pi / 3)
    u1, u2, u3 = (
        _combine(voltages[0], phasors),
        _combine(voltages[1], phasors),
        _combine(voltages[2], phasors),
    )
    return abs(u1 + a * u2 + a * a * u3) / 3, abs(u1 + a * a * u2 + a * u3) / 3, abs(u1 + u2 + u3) / 3
