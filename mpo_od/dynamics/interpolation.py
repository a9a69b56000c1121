"""An orbit read between the states of an ephemeris."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from mpo_od.environment.orbit import OrbitSegment, States
from mpo_od.numerics.arrays import Array, Indices, Mask, dot, norm
from mpo_od.numerics.gauss import gauss_rule
from mpo_od.numerics.piecewise import Piecewise

LONGEST_STEP_RAD = 0.25
"""Of the orbit between two states, beyond which they are too far apart to interpolate."""

_NODES = 4
# The rounding of two close states would swing a polynomial far beyond them.
_CLOSE_SHARE = 0.3
# A step that misses by so much more than the usual one holds a manoeuvre, or a wrong state.
_BREAK_OVER_USUAL, _SMALLEST_BREAK_M = 30.0, 0.3


@dataclass(frozen=True)
class InterpolatedOrbit:
    """Hermite polynomials of degree 7 through positions and velocities."""

    table: Piecewise
    sound: Mask
    """For each step of the table, whether it is short enough and lies within one smooth orbit."""
    dense_share: float
    """Of the steps within segments, those that are short enough."""

    @classmethod
    def through(cls, segments: Sequence[OrbitSegment]) -> Self:
        """Segments of two or more states, in the order of time and not overlapping."""
        starts, coefficients, sound, dense = [], [], list[ArrayLike](), []
        for segment in segments:
            states = _thinned(segment.states)
            rates = norm(states.velocities) / norm(states.positions)
            short = np.diff(states.times) * np.maximum(rates[1:], rates[:-1]) < LONGEST_STEP_RAD
            smooth = short & ~_breaks(states, short)
            whole = Piecewise(states.times, _hermite(states, smooth))
            inner = (states.times > segment.start) & (states.times < segment.stop)
            edges = np.concatenate([[segment.start], states.times[inner], [segment.stop]])
            nodes = gauss_rule(2 * _NODES).times(edges[:-1], edges[1:])
            steps = whole.segments_of(0.5 * (edges[1:] + edges[:-1]))
            own = whole.coefficients[steps]
            cut = Piecewise.through_gauss_nodes(
                edges, whole(nodes.ravel()).reshape(*nodes.shape, 3)
            )
            own[[0, -1]] = cut.coefficients[[0, -1]]
            # A last step, never sound, reaches to the next segment.
            starts.append(edges)
            coefficients += [own, own[-1:] * np.eye(1, 2 * _NODES)]
            sound += [smooth[steps], [False]]
            dense.append(short[steps])
        breaks = np.concatenate(starts)
        kept = np.flatnonzero(np.diff(breaks) > 1e-5)  # segments may touch
        table = Piecewise(np.append(breaks[kept], breaks[-1]), np.concatenate(coefficients)[kept])
        return cls(table, np.concatenate(sound)[kept], float(np.concatenate(dense).mean()))

    def states(self, times: Array) -> States:
        return States(times, self.table(times), self.table.derivative(times))

    def covers(self, times: Array) -> Mask:
        inside = (times >= self.table.breaks[0]) & (times <= self.table.breaks[-1])
        return inside & self.sound[self.table.segments_of(times)]


def _thinned(states: States) -> States:
    """Without the states that are much closer to another than the steps on either side are long."""
    times, steps = states.times, np.diff(states.times)
    rates = norm(states.velocities) / norm(states.positions)
    reaches = _CLOSE_SHARE * steps * (steps * rates[1:] < LONGEST_STEP_RAD)
    kept = np.ones(len(times), dtype=bool)
    firsts = np.searchsorted(times, times[:-1] - reaches, side="right")
    afters = np.searchsorted(times, times[1:] + reaches)
    places = np.arange(len(steps))
    uneven = np.flatnonzero((firsts < places) | (afters > places + 2))
    # The longest step first. Of a close pair between two long steps, the earlier state stays.
    for step in uneven[
        np.argsort(-steps[uneven].round(-int(np.log10(steps.max()) - 1)), kind="stable")
    ]:
        if kept[step]:
            kept[firsts[step] : step] = False
        if kept[step + 1]:
            kept[step + 2 : afters[step]] = False
    return states if kept.all() else _thinned(states[np.flatnonzero(kept)])


def _breaks(states: States, short: Mask) -> Mask:
    """The steps over which positions and velocities disagree far more than they do elsewhere."""
    steps, radii = np.diff(states.times)[:, None], norm(states.positions)
    if short.sum() < 8:
        return np.zeros(len(steps), dtype=bool)
    # The trapezoid rule's end correction needs only the central pull, whose GM the states give.
    pulls, changes = -states.positions / radii[:, None] ** 3, np.diff(states.velocities, axis=0)
    per_gm = 0.5 * steps * (pulls[1:] + pulls[:-1])
    gm = np.median((dot(changes, per_gm) / dot(per_gm, per_gm))[short])
    travel = 0.5 * steps * (states.velocities[1:] + states.velocities[:-1])
    travel -= gm * steps**2 / 12 * np.diff(pulls, axis=0)
    misses = norm(np.diff(states.positions, axis=0) - travel)
    angles = steps[:, 0] * norm(states.velocities[1:]) / radii[1:]
    expected = np.quantile(misses[short], 0.8) + radii[1:] * angles**5 / 720
    return misses > np.maximum(_BREAK_OVER_USUAL * expected, _SMALLEST_BREAK_M)


def _hermite(states: States, smooth: Mask) -> Array:
    """Chebyshev coefficients for each step, from states of its own smooth run."""
    coefficients = np.zeros((len(smooth), 3, 2 * _NODES))
    bounds = np.flatnonzero(~smooth[1:] | ~smooth[:-1]) + 1
    for run in np.split(np.arange(len(smooth)), bounds):
        own = states[run[0] : run[-1] + 2]
        times, nodes = own.times, min(_NODES, len(own))
        near, halves = _neighbours(times, nodes), 0.5 * np.diff(times)[:, None]
        points = (times[near] - times[:-1, None]) / halves - 1
        basis = chebyshev.chebvander(points, 2 * nodes - 1)
        slopes = basis[:, :, :-1] @ chebyshev.chebder(np.eye(2 * nodes))
        wanted = np.concatenate(
            [own.positions[near], own.velocities[near] * halves[:, :, None]], axis=1
        )
        solved = np.linalg.solve(np.concatenate([basis, slopes], axis=1), wanted)
        coefficients[run, :, : 2 * nodes] = solved.transpose(0, 2, 1)
    return coefficients


def _neighbours(times: Array, nodes: int) -> Indices:
    firsts = np.clip(np.arange(len(times) - 1) - (nodes - 1) // 2, 0, len(times) - nodes)
    return firsts[:, None] + np.arange(nodes)
