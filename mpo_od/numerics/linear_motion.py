"""The solution of ẍ = G(t) x + f(t) for many columns at once, by collocation."""

import numpy as np

from mpo_od.numerics.arrays import Array
from mpo_od.numerics.gauss import gauss_rule
from mpo_od.numerics.piecewise import Piecewise


def linear_motion(breaks: Array, gradients: Array, forcing: Array, first: Array) -> Piecewise:
    """x, flattened from (size, columns), before and after time 0, which must be one of `breaks`.

    G (steps, nodes, size, size) and f (steps, nodes, size, columns) are given at Gauss nodes.
    `first` (2, size, columns) is x and its rate at time 0.
    """
    steps, nodes, size, _ = gradients.shape
    rule, origin = gauss_rule(nodes), int(np.searchsorted(breaks, 0.0))
    twice, twice_to_end = rule.weights_at(rule.nodes, 2), rule.weights_at(np.ones(1), 2)[0]
    positions = np.empty_like(forcing)
    for order, way in ((range(origin, steps), 1), (range(origin - 1, -1, -1), -1)):
        x, rate = first
        for step in order:
            half = way * 0.5 * (breaks[step + 1] - breaks[step])
            G, f = gradients[step, ::way], forcing[step, ::way]
            coasting = (
                x
                + half * (rule.nodes + 1)[:, None, None] * rate
                + half**2 * np.tensordot(twice, f, 1)
            )
            feedback = half**2 * np.einsum("ij,jab->iajb", twice, G).reshape(nodes * size, -1)
            at_nodes = np.linalg.solve(
                np.eye(nodes * size) - feedback, coasting.reshape(nodes * size, -1)
            ).reshape(f.shape)
            accelerations = G @ at_nodes + f
            x = x + 2 * half * rate + half**2 * np.tensordot(twice_to_end, accelerations, 1)
            rate = rate + half * np.tensordot(rule.weights, accelerations, 1)
            positions[step] = at_nodes[::way]
    return Piecewise.through_gauss_nodes(breaks, positions.reshape(steps, nodes, -1))
