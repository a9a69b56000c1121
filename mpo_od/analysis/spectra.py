"""A field's signal and errors, degree by degree."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mpo_od.environment.gravity_field import GravityField, coefficient_indices, kaula_sigma
from mpo_od.estimation.normals.solver import GlobalSolution
from mpo_od.estimation.settings import Kaula
from mpo_od.numerics.arrays import Array, Indices, norm, rms

# A rule this much below the signal holds the coefficients back by more than their sigmas say.
_TIGHT = 1.5


_MOST_ELEMENTS = 40_000_000


@dataclass(frozen=True)
class Spectra:
    """RMS per coefficient, for each degree from 2."""

    degrees: Indices
    signal: Array
    """Of the true field if it is known, or else of the solution."""
    formal_error: Array
    true_error: Array | None
    kaula: Array
    first_ruled_degree: int
    true_over_formal: float | None
    a_priori: Array | float = np.inf
    """The sigma that each degree was given."""
    expected_error: Array | None = None
    """The formal error and what `shrinking` adds, if it adds anything."""
    shrinking: Array | None = None
    """Independent errors of all parameters, from a rule that is tighter than the signal."""

    @classmethod
    def of(
        cls, solution: GlobalSolution, truth: GravityField | None, kaula: Kaula, real: bool
    ) -> Self:
        """`real`: the coefficients are estimates, and nothing else tells of the signal."""
        field = solution.field
        assert field.sigmas is not None
        degrees, indices = np.arange(2, field.degree + 1), coefficient_indices(field.degree)
        coefficients, true_error, ratio = field.coefficients, None, None
        if truth is not None:
            coefficients = truth.to_degree(field.degree).coefficients
            true_error = degree_amplitudes(field.coefficients - coefficients)
            errors, sigmas = (field.coefficients - coefficients)[indices], field.sigmas[indices]
            ratio = rms(errors[sigmas > 0] / sigmas[sigmas > 0]) if sigmas.any() else None
        rule, signal = (
            kaula_sigma(solution.kaula_constant, degrees),
            degree_amplitudes(coefficients),
        )
        a_priori = kaula.sigmas(degrees, solution.kaula_constant)
        expected = np.maximum(signal, _implied_signal(field, a_priori)) if real else signal
        formal, whole = degree_amplitudes(field.sigmas), None
        if (shrinking := _shrinking(solution, a_priori, expected)) is not None:
            table = np.zeros_like(field.sigmas)
            table[indices] = norm(shrinking[1 : len(indices[0]) + 1])
            whole = np.hypot(formal, degree_amplitudes(table))
        return cls(
            degrees,
            signal,
            formal,
            true_error,
            rule,
            kaula.first_degree,
            ratio,
            a_priori,
            whole,
            shrinking,
        )

    @property
    def resolved_degree(self) -> int:
        """The degree up to which every degree's error is below its signal.

        Where an a priori acts, the error stays below the signal even with no data. The limit is
        then the error at which the data alone would just resolve it: 1/√2 of the signal for a
        rule that equals it. A formal error never exceeds the rule, so it is held to the smaller.
        """
        if self.true_error is not None:
            error, ceiling = self.true_error, self.signal
        elif self.expected_error is not None:
            error, ceiling = self.expected_error, self.signal
        else:
            error, ceiling = self.formal_error, np.minimum(self.signal, self.kaula)
        share = np.minimum(self.signal / self.a_priori, 1.0) ** 2
        loosely_ruled = self.signal * np.sqrt(1 + share**2) / (1 + share)
        limit = np.where(
            self.degrees >= self.first_ruled_degree, ceiling / np.sqrt(2), loosely_ruled
        )
        return 1 + int(np.cumprod(error < limit).sum())


def _implied_signal(field: GravityField, a_priori: Array) -> Array:
    """The a priori, scaled by how far the data have pulled the coefficients against it."""
    assert field.sigmas is not None
    indices = coefficient_indices(field.degree)
    priors, sigmas = a_priori[indices[1] - 2], field.sigmas[indices]
    ruled = np.isfinite(priors) & (sigmas > 0)
    determined = np.sum(1 - (sigmas / priors)[ruled] ** 2)
    squares = np.sum((field.coefficients[indices] / priors)[ruled] ** 2)
    return np.where(np.isfinite(a_priori), a_priori, 0.0) * np.sqrt(squares / max(determined, 1.0))


def _shrinking(solution: GlobalSolution, a_priori: Array, signal: Array) -> Array | None:
    """With the weights W of the rule and the signal's variances S: C W √(S − W⁻¹)."""
    degrees = coefficient_indices(solution.field.degree)[1] - 2
    tight = np.flatnonzero((signal > _TIGHT * a_priori)[degrees])
    tight = tight[: _MOST_ELEMENTS // len(solution.names)]  # in a huge field, the lowest degrees
    if len(tight) == 0:
        return None
    priors, signals, factor = (
        a_priori[degrees[tight]],
        signal[degrees[tight]],
        solution.covariance_factor,
    )
    return factor @ (factor[tight + 1].T * np.sqrt(signals**2 - priors**2) / priors**2)


def degree_amplitudes(table: Array) -> Array:
    degrees = np.arange(table.shape[1])
    return np.sqrt(np.sum(table**2, axis=(0, 2)) / (2 * degrees + 1))[2:]
