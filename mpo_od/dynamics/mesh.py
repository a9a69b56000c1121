"""Where the steps of the collocation and of the partials' quadrature begin and end."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from mpo_od.dynamics.forces.base import Force
from mpo_od.environment.orbit import Orbit
from mpo_od.numerics.arrays import Array, norm

NODES = 16
"""Gauss nodes in a step."""

PHASE_PER_STEP = 20.0
"""Radians of a force's highest frequency that `NODES` nodes follow to about 1e-3 of its size."""

ORBIT_ANGLE_PER_STEP = 0.8

_PROBE_S = 60.0


def plan_steps(
    orbit: Orbit, forces: Sequence[Force], breaks: Array, phase_per_step: float = PHASE_PER_STEP
) -> Array:
    """Edges that include `breaks`, closer where the orbit or a force changes quickly."""
    times = np.linspace(breaks[0], breaks[-1], int((breaks[-1] - breaks[0]) / _PROBE_S) + 3)
    states = orbit(times)
    steps_per_s = np.maximum(
        norm(states.velocities) / norm(states.positions) / ORBIT_ANGLE_PER_STEP, 1 / 3600
    )
    for force in forces:
        steps_per_s = np.maximum(steps_per_s, force.bandwidth(states) / phase_per_step)
    counts = np.append(
        0.0, np.cumsum(np.maximum(steps_per_s[1:], steps_per_s[:-1]) * np.diff(times))
    )
    edges = [breaks[:1]]
    for start, end in pairwise(breaks):
        first, last = np.interp([start, end], times, counts)
        levels = np.linspace(first, last, max(int(np.ceil(last - first)), 1) + 1)[1:-1]
        edges += [np.interp(levels, counts, times), np.array([end])]
    return np.concatenate(edges)
