"""An arc's own weights: robust factors for its points, and a variance component for each pass."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import scipy

from mpo_od.constants import GM_MERCURY
from mpo_od.estimation.arc.observations import ArcObservations
from mpo_od.estimation.settings import Weighting
from mpo_od.numerics.arrays import Array, Indices, Mask

REJECTED = 1e-12
"""The factor of a rejected point. It stays in the rows, so that its residual can redeem it."""

_NORMAL_MEDIAN, _NORMAL_90TH_PERCENTILE = 0.6745, 1.6449
_SAME_FACTOR_CHANGE, _SETTLED_FACTOR_CHANGE, _SETTLED_SCALE_CHANGE = 0.02, 0.3, 0.05
_PRIOR_DEGREES_OF_FREEDOM = 2.0
_SMALLEST_SCALE, _UNEXPLAINED_SCATTER, _WORST_STRETCH = 0.1, 1.5, 15.0
_SPIKE_SIGMAS, _SPIKE_WINDOW, _WILDEST_M_S = 1e3, 15, 100.0
_NEIGHBOURS, _BEYOND_CHANCE, _ROUGHEST_FIELD_SIGMAS = 9, 2.0, 30.0
_LIKELY_M_S, _LIKELY_LAG_S = 3.0, 6.0


@dataclass(frozen=True)
class Weights:
    factors: Array
    """On each point's 1/sigma, from 1 down to `REJECTED`."""
    scales: Array
    """On the sigmas of each of `ArcObservations.stretches`."""
    levels: Mapping[str, float] = field(default_factory=dict)
    """Of the variance components."""
    impulses: tuple[float, ...] = ()
    """The times about which the Doppler shows a change of velocity that no log has."""

    @classmethod
    def plain(cls, tracking: ArcObservations) -> Self:
        return cls(np.ones(len(tracking.observed)), np.ones(tracking.stretches[-1] + 1))

    @property
    def kept(self) -> Mask:
        return self.factors > REJECTED

    def is_close_to(self, other: "Weights", closely: bool = False) -> bool:
        most = _SAME_FACTOR_CHANGE if closely else _SETTLED_FACTOR_CHANGE
        return bool(
            np.abs(self.factors - other.factors).max() < most
            and np.abs(self.scales / other.scales - 1).max() < _SETTLED_SCALE_CHANGE
        )


def spikes(residuals: Array, tracking: ArcObservations, radii_m: Array) -> Mask:
    """Doppler so far from its neighbours, or from any likely orbit, that it would wreck a fit.

    A starting orbit errs mostly along its track, as if it were some seconds late.
    """
    likely_m_s, sizes = _LIKELY_M_S + _LIKELY_LAG_S * GM_MERCURY / radii_m**2, np.abs(residuals)
    doppler = tracking.kinds == "doppler"
    worse = 10 * np.median((sizes / likely_m_s)[doppler]) if doppler.any() else 0.0
    wildest_m_s = np.minimum(likely_m_s * max(worse, 1.0), _WILDEST_M_S)
    found = np.zeros(len(residuals), dtype=bool)
    for number, series in enumerate(tracking.series):
        if series.kind == "doppler":
            own = tracking.owners == number
            jumps = np.abs(
                residuals[own]
                - scipy.ndimage.median_filter(residuals[own], _SPIKE_WINDOW, mode="mirror")
            )
            typical = np.maximum(tracking.sigmas[own], np.quantile(jumps, 0.75))
            found[own] = (jumps > _SPIKE_SIGMAS * typical) | (sizes[own] > wildest_m_s[own])
    return found


def over_neighbours(residual_sigmas: Array, tracking: ArcObservations) -> Array:
    """A rough field's errors are smooth, and are largest where the data say most about it. So a
    Doppler point is then judged by the size of those around it, and only blunders stand out.
    """
    sizes, doppler = np.abs(residual_sigmas), tracking.kinds == "doppler"
    usual = scipy.ndimage.median_filter(sizes[doppler], _NEIGHBOURS, mode="mirror")
    scatters = np.minimum(usual / _NORMAL_MEDIAN, _ROUGHEST_FIELD_SIGMAS)
    sizes[doppler] /= np.where(scatters > _BEYOND_CHANCE, scatters, 1.0)
    return sizes


def robust_weights(
    residual_sigmas: Array,
    scales: Array,
    tracking: ArcObservations,
    weighting: Weighting,
    final: bool = True,
) -> Weights:
    """Factors that are full up to one threshold, and fall smoothly to none at another.

    Before the `final` stage a stretch that fits badly is only weighted down, so it can come back.
    """
    if not weighting.robust:
        return Weights(np.ones(len(residual_sigmas)), scales)
    sizes = np.abs(residual_sigmas)
    # A whole pass of range can be off until a global parameter is found, and must not be lost.
    groups = np.where(tracking.kinds == "doppler", -1, tracking.owners)
    groups = (
        tracking.stretches
        if weighting.estimate_pass_noise
        else np.unique(groups, return_inverse=True)[1]
    )
    scatters = _scatters(sizes, groups)
    width = weighting.reject_sigma - weighting.downweight_sigma
    factors = np.clip((weighting.reject_sigma - sizes / scatters[groups]) / width, REJECTED, 1.0)
    if weighting.estimate_pass_noise:
        # A stretch that was rejected has no variance component, and takes its scatter instead.
        scales = scales * np.where(scatters > _UNEXPLAINED_SCATTER, scatters, 1.0)
        if final:
            factors[faulty(scales, tracking)] = REJECTED
    return Weights(factors, scales)


def faulty(scales: Array, tracking: ArcObservations) -> Mask:
    """A stretch far worse than the rest is a fault, not noise."""
    own_scales, found = scales[tracking.stretches], np.zeros(len(tracking.kinds), dtype=bool)
    for kind in np.unique(tracking.kinds):
        own = tracking.kinds == kind
        found[own] = own_scales[own] > _WORST_STRETCH * np.median(own_scales[own])
    return found


def _scatters(sizes: Array, groups: Indices) -> Array:
    """By group. While the field is poor, the large residuals near periherm are signal.

    So the scatter is taken from the tail, unless that is so heavy that it must be outliers.
    """
    ordered, counts = sizes[np.lexsort((sizes, groups))], np.bincount(groups)
    places = np.cumsum(counts) - counts + np.outer([0.5, 0.9], counts - 1)
    median, high = np.interp(places, np.arange(len(sizes)), ordered)
    return np.maximum(np.minimum(high / _NORMAL_90TH_PERCENTILE, 3 * median / _NORMAL_MEDIAN), 1.0)


def pass_scales(scales: Array, squares: Array, redundancies: Array) -> Array:
    """The stated sigma counts as a few points, so that a very short pass keeps about that."""
    prior = _PRIOR_DEGREES_OF_FREEDOM
    variances = (scales**2 * squares + prior) / (np.maximum(redundancies, 0.0) + prior)
    return np.maximum(np.sqrt(variances), _SMALLEST_SCALE)
