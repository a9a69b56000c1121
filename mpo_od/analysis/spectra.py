"""A field's signal and errors, degree by degree."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mpo_od.environment.gravity_field import GravityField, coefficient_indices, kaula_sigma
from mpo_od.numerics.arrays import Array, Indices, rms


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

    @classmethod
    def of(
        cls,
        field: GravityField,
        truth: GravityField | None,
        kaula_constant: float,
        first_ruled_degree: int,
    ) -> Self:
        assert field.sigmas is not None
        degrees = np.arange(2, field.degree + 1)
        signal, true_error, ratio = field.coefficients, None, None
        if truth is not None:
            signal = truth.to_degree(field.degree).coefficients
            true_error = degree_amplitudes(field.coefficients - signal)
            indices = coefficient_indices(field.degree)
            errors, sigmas = (field.coefficients - signal)[indices], field.sigmas[indices]
            ratio = rms(errors[sigmas > 0] / sigmas[sigmas > 0]) if sigmas.any() else None
        kaula = kaula_sigma(kaula_constant, degrees)
        formal = degree_amplitudes(field.sigmas)
        return cls(
            degrees, degree_amplitudes(signal), formal, true_error, kaula, first_ruled_degree, ratio
        )

    @property
    def resolved_degree(self) -> int:
        """The degree up to which every degree's error is below its signal.

        Where Kaula's rule acts, the error stays below the signal even with no data. There it
        must be below 1/√2 of it, which is where the data outweigh the rule. A formal error
        never exceeds the rule, so it is held to the rule where that is the smaller.
        """
        if self.true_error is None:
            error, ceiling = self.formal_error, np.minimum(self.signal, self.kaula)
        else:
            error, ceiling = self.true_error, self.signal
        ruled = self.degrees >= self.first_ruled_degree
        limit = np.where(ruled, ceiling / np.sqrt(2), self.signal)
        return 1 + int(np.cumprod(error < limit).sum())


def degree_amplitudes(table: Array) -> Array:
    degrees = np.arange(table.shape[1])
    return np.sqrt(np.sum(table**2, axis=(0, 2)) / (2 * degrees + 1))[2:]
