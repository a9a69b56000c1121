"""Gauss-Legendre collocation of order 32 for the orbit and for its transition matrix.

The compiled loops know only a point mass and a linear model of all the rest, given at the
nodes. So they never call a force, and forces are evaluated for a whole arc at once.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from mpo_od.dynamics.mesh import NODES
from mpo_od.numerics.arrays import Array
from mpo_od.numerics.compiled import kernel
from mpo_od.numerics.gauss import gauss_rule
from mpo_od.numerics.piecewise import Piecewise

_MAX_SWEEPS = 30
_SWEEP_TOLERANCE = 1e-14


@dataclass(frozen=True)
class NodeModel:
    """The acceleration at each node, beyond the point mass, as linear in the position."""

    positions: Array
    accelerations: Array
    gradients: Array
    displacements: Array
    """What the non-gravitational forces have added to the position."""


def node_times(edges: Array) -> Array:
    return gauss_rule(NODES).times(edges[:-1], edges[1:]).ravel()


def integrate_orbit(
    gm: float, edges: Array, states: Array, kicks: Array, model: NodeModel
) -> tuple[Piecewise, Array]:
    """The position less the displacements, and the full position at the nodes.

    A step begins at its row of `states` (steps, 6), or where the last one ended if that is NaN.
    `kicks` (steps, 3) then change the velocity.
    """
    starts, accelerations, positions = _march_orbit(
        gm,
        0.5 * np.diff(edges),
        *_tableau(),
        states,
        kicks,
        model.positions,
        model.accelerations,
        model.gradients,
        model.displacements,
    )
    return _dense_output(edges, starts, accelerations), positions


def integrate_transition(edges: Array, first: Array, gradients: Array) -> Piecewise:
    """The position rows of the transition matrix, from the 6 × 6 matrix `first`."""
    starts, accelerations = _march_transition(
        0.5 * np.diff(edges), *_tableau(), first.reshape(2, 18), gradients
    )
    return _dense_output(edges, starts, accelerations)


@cache
def _tableau() -> tuple[Array, Array, Array]:
    """Times and double-integral weights of the nodes and the end; single-integral weights."""
    rule = gauss_rule(NODES)
    points = np.append(rule.nodes, 1.0)
    return points + 1.0, rule.weights_at(points, integrals=2), rule.weights


def _dense_output(edges: Array, starts: Array, accelerations: Array) -> Piecewise:
    half = 0.5 * np.diff(edges)[:, None]
    coefficients = accelerations @ gauss_rule(NODES).integral_coefficients(2).T
    coefficients *= half[:, :, None] ** 2
    coefficients[:, :, 0] += starts[:, 0] + half * starts[:, 1]
    coefficients[:, :, 1] += half * starts[:, 1]
    return Piecewise(edges, coefficients)


@kernel
def _advance(state: Array, half: float, accelerations: Array, double: Array, single: Array) -> None:
    """Move `state` (2, components) to the end of a step."""
    for k in range(state.shape[1]):
        distance = speed = 0.0
        for j in range(NODES):
            distance += double[NODES, j] * accelerations[k, j]
            speed += single[j] * accelerations[k, j]
        state[0, k] += half * (2.0 * state[1, k] + half * distance)
        state[1, k] += half * speed


@kernel
def _march_orbit(
    gm: float,
    halves: Array,
    elapsed: Array,
    double: Array,
    single: Array,
    given: Array,
    kicks: Array,
    guesses: Array,
    extras: Array,
    gradients: Array,
    displacements: Array,
) -> tuple[Array, Array, Array]:
    starts, accelerations = np.empty((len(halves), 2, 3)), np.zeros((len(halves), 3, NODES))
    positions, state = np.empty((len(guesses), 3)), np.empty((2, 3))
    for step in range(len(halves)):
        half, known = halves[step], accelerations[step]
        for k in range(3):
            if not np.isnan(given[step, k]):
                state[0, k], state[1, k] = given[step, k], given[step, 3 + k]
            state[1, k] += kicks[step, k]
            starts[step, 0, k], starts[step, 1, k] = state[0, k], state[1, k]
        for _ in range(_MAX_SWEEPS):
            change = 0.0
            for i in range(NODES):
                node = step * NODES + i
                for k in range(3):
                    total = 0.0
                    for j in range(NODES):
                        total += double[i, j] * known[k, j]
                    travel = half * (elapsed[i] * state[1, k] + half * total)
                    positions[node, k] = state[0, k] + travel + displacements[node, k]
                square = positions[node, 0] ** 2 + positions[node, 1] ** 2 + positions[node, 2] ** 2
                pull = gm / (square * np.sqrt(square))
                for k in range(3):
                    extra = extras[node, k]
                    for j in range(3):
                        extra += gradients[node, k, j] * (positions[node, j] - guesses[node, j])
                    value = extra - pull * positions[node, k]
                    change = max(change, abs(value - known[k, i]) * square / gm)
                    known[k, i] = value
            if change < _SWEEP_TOLERANCE:
                break
        _advance(state, half, known, double, single)
    return starts, accelerations, positions


@kernel
def _march_transition(
    halves: Array, elapsed: Array, double: Array, single: Array, first: Array, gradients: Array
) -> tuple[Array, Array]:
    starts, accelerations = np.empty((len(halves), 2, 18)), np.zeros((len(halves), 18, NODES))
    state, position = first.copy(), np.empty(18)
    for step in range(len(halves)):
        half, known = halves[step], accelerations[step]
        for k in range(18):
            starts[step, 0, k], starts[step, 1, k] = state[0, k], state[1, k]
        for _ in range(_MAX_SWEEPS):
            change = size = 0.0
            for i in range(NODES):
                for k in range(18):
                    total = 0.0
                    for j in range(NODES):
                        total += double[i, j] * known[k, j]
                    position[k] = state[0, k] + half * (elapsed[i] * state[1, k] + half * total)
                for row in range(3):
                    gx, gy, gz = gradients[step * NODES + i, row]
                    for k in range(6):
                        value = gx * position[k] + gy * position[6 + k] + gz * position[12 + k]
                        change += abs(value - known[6 * row + k, i])
                        size += abs(value)
                        known[6 * row + k, i] = value
            if change <= 100 * _SWEEP_TOLERANCE * size:
                break
        _advance(state, half, known, double, single)
    return starts, accelerations
