"""Piecewise Chebyshev series: the form of every table and every trajectory."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.polynomial import chebyshev

from mpo_od.numerics.arrays import Array, Indices
from mpo_od.numerics.compiled import kernel
from mpo_od.numerics.gauss import gauss_rule


@dataclass(frozen=True)
class Piecewise:
    """A vector function of time. It is continuous from the right, and extrapolates at both ends."""

    breaks: Array
    coefficients: Array
    """Shape (segments, components, terms)."""

    @classmethod
    def through_gauss_nodes(cls, breaks: Array, values: Array) -> Self:
        """Interpolate `values`, of shape (segments, nodes, components)."""
        return cls(breaks, values.transpose(0, 2, 1) @ gauss_rule(values.shape[1]).to_chebyshev.T)

    @classmethod
    def through_points(cls, breaks: Array, times: Array, values: Array) -> Self:
        """Interpolate `values`, given at any `times` of shape (segments, nodes)."""
        starts, ends = breaks[:-1, None], breaks[1:, None]
        points = (2 * times - starts - ends) / (ends - starts)
        basis = chebyshev.chebvander(points, times.shape[1] - 1)
        return cls(breaks, np.linalg.solve(basis, values).transpose(0, 2, 1))

    def __post_init__(self) -> None:
        object.__setattr__(self, "coefficients", np.ascontiguousarray(self.coefficients))

    def __call__(self, times: Array, shift: Array | float = 0.0) -> Array:
        """Values at `times + shift`, shape (times, components).

        The two parts are added only inside a segment, so a small shift keeps all its digits.
        """
        segments = self.segments_of(times + shift)
        elapsed = (times - self.breaks[segments]) + shift
        points = elapsed / self._half_widths[segments] - 1.0
        return _sum_series(self.coefficients, segments, points)

    def segments_of(self, times: Array) -> Indices:
        return np.searchsorted(self.breaks[1:-1], times, side="right")

    @cached_property
    def derivative(self) -> "Piecewise":
        operator = chebyshev.chebder(np.eye(self.coefficients.shape[2]))
        return Piecewise(self.breaks, self._apply(operator) / self._half_widths[:, None, None])

    def segment_integrals(self) -> "Piecewise":
        """The integral from the start of each segment."""
        operator = chebyshev.chebint(np.eye(self.coefficients.shape[2]), lbnd=-1)
        return Piecewise(self.breaks, self._apply(operator) * self._half_widths[:, None, None])

    @cached_property
    def integral(self) -> "Piecewise":
        """The integral from the first break."""
        result = self.segment_integrals()
        result.coefficients[1:, :, 0] += np.cumsum(result.end_values()[:-1], axis=0)
        return result

    def end_values(self) -> Array:
        """The value at the end of each segment."""
        return self.coefficients @ np.ones(self.coefficients.shape[2])

    @cached_property
    def _half_widths(self) -> Array:
        return 0.5 * np.diff(self.breaks)

    def _apply(self, operator: Array) -> Array:
        segments, components, terms = self.coefficients.shape
        flat = self.coefficients.reshape(-1, terms) @ operator.T
        return flat.reshape(segments, components, -1)


@kernel
def _sum_series(coefficients: Array, segments: Indices, points: Array) -> Array:
    components, terms = coefficients.shape[1:]
    values = np.empty((len(points), components))
    basis = np.empty(terms)
    for i in range(len(points)):
        x, segment = points[i], segments[i]
        previous, current = x, 1.0
        for k in range(terms):
            basis[k] = current
            previous, current = current, 2.0 * x * current - previous
        for component in range(components):
            total = 0.0
            for k in range(terms):
                total += coefficients[segment, component, k] * basis[k]
            values[i, component] = total
    return values
