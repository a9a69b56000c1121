"""Forces that no model has, carried as white process noise."""

import numpy as np

from mpo_od.environment.gravity_field import GravityField, kaula_sigma
from mpo_od.environment.orbit import States
from mpo_od.estimation.settings import Unmodelled
from mpo_od.numerics.arrays import Array, norm

_SAMPLE_S = 10.0
_HIGHEST_DEGREE = 400


def unmodelled_noise_m2_s3(settings: Unmodelled, field: GravityField, states: States) -> Array:
    """The density on each axis: a constant, and a part that grows near the surface."""
    noise = np.full(len(states), settings.noise_m_s2**2 * _SAMPLE_S)
    if settings.field_kaula == 0:
        return noise
    radii = norm(states.positions)[:, None]
    degrees = np.arange(settings.field_first_degree, _HIGHEST_DEGREE)
    pull = field.gm_m3_s2 / radii**2 * np.minimum(field.radius_m / radii, 1.0) ** degrees
    # The mean square of a degree's acceleration, and the time in which half its wave passes
    squares = (pull * kaula_sigma(settings.field_kaula, degrees) * (2 * degrees + 1)) ** 2
    passing_s = np.pi * radii / (degrees * norm(states.velocities)[:, None])
    return noise + np.sum(squares * (degrees + 1) * passing_s, axis=1) / 3
