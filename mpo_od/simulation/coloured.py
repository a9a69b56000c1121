"""Noise with a given spectrum."""

from collections.abc import Callable

import numpy as np
import scipy

from mpo_od.numerics.arrays import Array
from mpo_od.numerics.compiled import kernel

# The transform repeats. A much longer one keeps the two ends of the result independent.
_LONGER = 4


def coloured_noise(
    draw: Callable[[tuple[int, ...]], Array],
    shape: tuple[int, int],
    step_s: float,
    density: Callable[[Array], Array],
) -> Array:
    """Columns of samples with a one-sided power `density`. `draw` gives unit normal numbers."""
    length = scipy.fft.next_fast_len(_LONGER * shape[0], real=True)
    gains = np.sqrt(density(np.fft.rfftfreq(length, step_s)) / (2 * step_s))
    white = np.fft.rfft(draw((length, shape[1])), axis=0)
    return np.fft.irfft(white * gains[:, None], length, axis=0)[: shape[0]]


def gauss_markov(draws: Array, step_s: float, memory_s: float) -> Array:
    """A steady process of unit variance, from as many unit normal numbers."""
    decay = np.exp(-step_s / memory_s)
    steps = np.append(draws[0], np.sqrt(1 - decay**2) * draws[1:])
    return _remembered(steps, decay)


@kernel
def _remembered(steps: Array, decay: float) -> Array:
    for k in range(1, len(steps)):
        steps[k] += decay * steps[k - 1]
    return steps
