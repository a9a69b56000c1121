"""Piecewise Chebyshev series: the form of every table and every trajectory."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Self

import numpy as np
from numpy.polynomial import chebyshev

from mpo_od.numerics.arrays import Array, Indices
from mpo_od.numerics.compiled import ordered_kernel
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
        shifts = np.full(len(times), shift) if np.ndim(shift) == 0 else shift
        return _sum_series(
            self.breaks, self.coefficients, *map(np.ascontiguousarray, (times, shifts))
        )

    def segments_of(self, times: Array) -> Indices:
        return np.searchsorted(self.breaks[1:-1], times, side="right")

    @cached_property
    def derivative(self) -> "Piecewise":
        operator = derivative_operator(self.coefficients.shape[2])
        return Piecewise(self.breaks, self._apply(operator) / self._half_widths[:, None, None])

    def segment_integrals(self) -> "Piecewise":
        """The integral from the start of each segment."""
        operator = _integral_operator(self.coefficients.shape[2])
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


@cache
def derivative_operator(terms: int) -> Array:
    """From a series' coefficients to those of its derivative."""
    return chebyshev.chebder(np.eye(terms))


@cache
def _integral_operator(terms: int) -> Array:
    return chebyshev.chebint(np.eye(terms), lbnd=-1)


@ordered_kernel
def _sum_series(breaks: Array, coefficients: Array, times: Array, shifts: Array) -> Array:
    """Clenshaw's recurrence, for three components at a time so that their chains overlap."""
    segments, components, terms = coefficients.shape
    values = np.empty((len(times), components))
    segment = 0
    for i in range(len(times)):
        time = times[i] + shifts[i]
        # Times mostly come in order, so this segment or the next is tried before a search.
        if segment + 1 < segments and time >= breaks[segment + 1]:
            segment += 1
        if time < breaks[segment] or time >= breaks[segment + 1]:
            segment, high = 0, segments
            while high - segment > 1:
                middle = (segment + high) // 2
                segment, high = (middle, high) if time >= breaks[middle] else (segment, middle)
        elapsed = (times[i] - breaks[segment]) + shifts[i]
        x = 2.0 * elapsed / (breaks[segment + 1] - breaks[segment]) - 1.0
        for first in range(0, components, 3):
            second, third = min(first + 1, components - 1), min(first + 2, components - 1)
            a = b = c = last_a = last_b = last_c = 0.0
            for k in range(terms - 1, 0, -1):
                a, last_a = 2.0 * x * a + (coefficients[segment, first, k] - last_a), a
                b, last_b = 2.0 * x * b + (coefficients[segment, second, k] - last_b), b
                c, last_c = 2.0 * x * c + (coefficients[segment, third, k] - last_c), c
            values[i, first] = x * a - last_a + coefficients[segment, first, 0]
            values[i, second] = x * b - last_b + coefficients[segment, second, 0]
            values[i, third] = x * c - last_c + coefficients[segment, third, 0]
    return values
