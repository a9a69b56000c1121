"""Robust weights: full up to one threshold, then falling smoothly to none at another."""

import numpy as np

from mpo_od.estimation.settings import Weighting
from mpo_od.numerics.arrays import Array

REJECTED = 1e-12
"""The factor of a rejected point. It stays in the rows, so that its residual can redeem it."""

_NORMAL_MEDIAN, _NORMAL_90TH_PERCENTILE = 0.6745, 1.6449


def robust_factors(residual_sigmas: Array, weighting: Weighting) -> Array:
    """Factors on 1/sigma, from residuals in units of sigma."""
    if not weighting.robust:
        return np.ones(len(residual_sigmas))
    sizes = np.abs(residual_sigmas)
    median, high = np.quantile(sizes, [0.5, 0.9])
    # While the field is poor, the large residuals near periherm are signal. So the scatter is
    # taken from the tail, unless that is so heavy that it must be made of outliers.
    scatter = max(min(high / _NORMAL_90TH_PERCENTILE, 3 * median / _NORMAL_MEDIAN), 1.0)
    width = weighting.reject_sigma - weighting.downweight_sigma
    return np.clip((weighting.reject_sigma - sizes / scatter) / width, REJECTED, 1.0)
