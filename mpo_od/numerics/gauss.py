"""Gauss-Legendre nodes on [-1, 1], and the polynomial through values given at them."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev, legendre

from mpo_od.numerics.arrays import Array


@dataclass(frozen=True)
class GaussRule:
    nodes: Array
    weights: Array
    to_chebyshev: Array
    """Turns values at the nodes into Chebyshev coefficients."""

    def times(self, starts: Array, ends: Array) -> Array:
        """The nodes of each interval, shape (intervals, nodes)."""
        return 0.5 * ((starts + ends)[:, None] + (ends - starts)[:, None] * self.nodes)

    def integral_coefficients(self, repeats: int) -> Array:
        """Turns values at the nodes into coefficients of their repeated integral from -1."""
        return _integral_coefficients(len(self.nodes), repeats)

    def weights_at(self, points: Array, integrals: int = 0) -> Array:
        """What each node adds at `points` to the polynomial, or to its repeated integral."""
        coefficients = self.integral_coefficients(integrals)
        return chebyshev.chebvander(points, len(coefficients) - 1) @ coefficients


@cache
def gauss_rule(count: int) -> GaussRule:
    nodes, weights = legendre.leggauss(count)
    return GaussRule(nodes, weights, np.linalg.inv(chebyshev.chebvander(nodes, count - 1)))


@cache
def _integral_coefficients(count: int, repeats: int) -> Array:
    return chebyshev.chebint(gauss_rule(count).to_chebyshev, m=repeats, lbnd=-1)
