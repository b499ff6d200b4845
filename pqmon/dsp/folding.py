"""Splits a wave sampled in step with its period into the part that repeats and the rest."""

import numpy as np

from pqmon.dsp.jit import Floats, Samples, kernel


@kernel
def fold(samples: Samples, points: int) -> tuple[Floats, Floats]:
    """Each channel's mean cycle of `points` samples, and each cycle's mean squared distance from it."""
    cycles = samples.shape[1] // points
    means, distances = np.zeros((len(samples), points)), np.zeros((len(samples), cycles))
    for channel in range(len(samples)):
        mean = means[channel]
        for cycle in range(cycles):
            x = samples[channel, cycle * points :]
            for n in range(points):
                mean[n] += x[n] * (1 / cycles)
        for cycle in range(cycles):
            x, total = samples[channel, cycle * points :], 0.0
            for n in range(points):
                total += (x[n] - mean[n]) ** 2
            distances[channel, cycle] = total / points
    return means, distances
