"""Whether the sigmas hold where there is no truth: two halves of the data, solved apart.

Both lean on the same a priori, of the weights W. So their difference has the covariance
C₁ + C₂ − C₁ W C₂ − C₂ W C₁, which vanishes where the data say nothing.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np
import scipy

from mpo_od.environment.gravity_field import GravityField
from mpo_od.estimation.multiarc.solving import solve
from mpo_od.estimation.normals.equations import Normals
from mpo_od.estimation.normals.solver import coefficient_degrees, prior_terms
from mpo_od.estimation.settings import EstimationSettings
from mpo_od.numerics import blas, triangles
from mpo_od.numerics.arrays import Array, rms

_BAND_STARTS = (2, 5, 11, 21, 31, 51, 101, 721)
_ROUNDING = 1e-6  # of the variances themselves


@dataclass(frozen=True)
class Halves:
    fields: tuple[GravityField, GravityField]
    names: tuple[str, ...]
    ratios: Array
    """Of the difference to its sigma. NaN for what neither half has estimated."""

    @classmethod
    def of(cls, halves: Iterable[Normals], settings: EstimationSettings) -> Self | None:
        """None if they have other parameters. They are taken in turn, to spare the memory."""
        solved = []
        for normals in halves:
            own = solve(normals, settings)
            weights = prior_terms(normals, settings.kaula_rule, own.kaula_constant)[0]
            upper = blas.squared_triangle(own.covariance_factor)
            solved.append((own.names, own.values, own.field, upper))
            del normals, own
        (names, first, field, upper), (other_names, second, other_field, other_upper) = solved
        if names != other_names:
            return None
        apart = np.diag(upper) + np.diag(other_upper)
        for block in triangles.blocks(len(upper)):
            upper[block] *= other_upper[block]
        variances = apart - 2 * scipy.linalg.blas.dsymv(1.0, upper, weights)
        known = variances > _ROUNDING * apart
        ratios = (first - second) / np.sqrt(np.where(known, variances, np.nan))
        return cls((field, other_field), names, ratios)

    def figures(self) -> dict[str, Any]:
        """For `summary.json`: RMS ratios of the coefficients, and the others' one by one."""
        degrees, known = coefficient_degrees(self.names), np.isfinite(self.ratios)
        bands = {
            f"{first}-{min(after - 1, degrees.max())}": known
            & (degrees >= first)
            & (degrees < after)
            for first, after in pairwise(_BAND_STARTS)
        }
        others = np.flatnonzero(known & (degrees == 0))
        figures = {
            "by_degree": {band: rms(self.ratios[own]) for band, own in bands.items() if own.any()},
            "others": {self.names[k]: float(self.ratios[k]) for k in others},
        }
        ruled = known & (degrees > 0)
        return {"coefficients": rms(self.ratios[ruled])} | figures if ruled.any() else figures
