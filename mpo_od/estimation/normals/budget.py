"""The share that single sources have in a solution's errors."""

import numpy as np

from mpo_od.estimation.normals.solver import coefficient_degrees
from mpo_od.estimation.settings import EstimationSettings
from mpo_od.modelling.parameters import look_up
from mpo_od.numerics.arrays import Array

OMITTED = "omitted degrees"


def error_sources(
    names: tuple[str, ...], factor: Array, settings: EstimationSettings, kaula_constant: float
) -> dict[str, Array]:
    """By source, rows R with which it adds (F Rᵀ)(F Rᵀ)ᵀ to the covariance F Fᵀ.

    A parameter of a priori sigma σ causes the errors C[:, it] / σ, whether it is considered or
    estimated. The sources are the keys of `consider`, and the degrees above the estimated one.
    """
    keys = {pattern: pattern for pattern in settings.consider}
    owners = np.array([look_up(name, keys) or "" for name in names])
    present = (pattern for pattern in settings.consider if pattern in owners)
    sources = {key: factor[owners == key] / settings.consider[key] for key in present}
    degrees = coefficient_degrees(names)
    if (omitted := (degrees > settings.degree) & (owners == "")).any():
        sigmas = settings.kaula_rule.sigmas(degrees[omitted], kaula_constant)
        sources[OMITTED] = factor[omitted] / sigmas[:, None]
    return sources
