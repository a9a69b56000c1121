"""An orbit read between the states of an ephemeris."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from mpo_od.environment.orbit import States
from mpo_od.numerics.arrays import Array, Mask, norm
from mpo_od.numerics.piecewise import Piecewise

LONGEST_STEP_RAD = 0.25
"""Of the orbit between two states, beyond which they are too far apart to interpolate."""

_NODES = 4


@dataclass(frozen=True)
class InterpolatedOrbit:
    """Hermite polynomials of degree 7 through positions and velocities."""

    table: Piecewise
    sound: Mask
    """For each step of the table, whether it is short enough and lies within one segment."""

    @classmethod
    def through(cls, segments: Sequence[States]) -> Self:
        """Segments of two or more states, in the order of time and not overlapping."""
        starts, coefficients, sound = [], [], list[ArrayLike]()
        for states in segments:
            rates = norm(states.velocities) / norm(states.positions)
            steps = _hermite(states)
            # A last step, never sound, reaches to the next segment.
            starts.append(states.times)
            coefficients += [steps, steps[-1:]]
            sound += [
                np.diff(states.times) * np.maximum(rates[1:], rates[:-1]) < LONGEST_STEP_RAD,
                [False],
            ]
        breaks = np.concatenate(starts)
        kept = np.flatnonzero(np.diff(breaks) > 0)  # segments may touch
        table = Piecewise(np.append(breaks[kept], breaks[-1]), np.concatenate(coefficients)[kept])
        return cls(table, np.concatenate(sound)[kept])

    def states(self, times: Array) -> States:
        return States(times, self.table(times), self.table.derivative(times))

    def covers(self, times: Array) -> Mask:
        inside = (times >= self.table.breaks[0]) & (times <= self.table.breaks[-1])
        return inside & self.sound[self.table.segments_of(times)]


def _hermite(states: States) -> Array:
    """Chebyshev coefficients for each step, from the states on both sides of it."""
    times, nodes = states.times, min(_NODES, len(states))
    firsts = np.clip(np.arange(len(times) - 1) - (nodes - 1) // 2, 0, len(times) - nodes)
    near, halves = firsts[:, None] + np.arange(nodes), 0.5 * np.diff(times)[:, None]
    points = (times[near] - times[:-1, None]) / halves - 1
    basis = chebyshev.chebvander(points, 2 * nodes - 1)
    slopes = basis[:, :, :-1] @ chebyshev.chebder(np.eye(2 * nodes))
    wanted = np.concatenate(
        [states.positions[near], states.velocities[near] * halves[:, :, None]], axis=1
    )
    coefficients = np.linalg.solve(np.concatenate([basis, slopes], axis=1), wanted)
    return np.pad(coefficients.transpose(0, 2, 1), [(0, 0), (0, 0), (0, 2 * (_NODES - nodes))])
