"""Noise with a given spectrum."""

from collections.abc import Callable

import numpy as np
from scipy.fft import next_fast_len

from mpo_od.numerics.arrays import Array

# The transform repeats. A much longer one keeps the two ends of the result independent.
_LONGER = 4


def coloured_noise(
    draw: Callable[[tuple[int, ...]], Array],
    shape: tuple[int, int],
    step_s: float,
    density: Callable[[Array], Array],
) -> Array:
    """Columns of samples with a one-sided power `density`. `draw` gives unit normal numbers."""
    length = next_fast_len(_LONGER * shape[0], real=True)
    gains = np.sqrt(density(np.fft.rfftfreq(length, step_s)) / (2 * step_s))
    white = np.fft.rfft(draw((length, shape[1])), axis=0)
    return np.fft.irfft(white * gains[:, None], length, axis=0)[: shape[0]]
