"""What the errors of a field's coefficients do along an orbit, as a white acceleration."""

import numpy as np

from mpo_od.environment.gravity_field import GravityField, kaula_sigma
from mpo_od.environment.orbit import States
from mpo_od.numerics.arrays import Array, norm
from mpo_od.numerics.compiled import kernel


def field_noise_m2_s3(field: GravityField, first_degree: int, states: States) -> Array:
    """The density on each axis, for coefficients of 1/n² from a degree on."""
    radii, degrees = norm(states.positions), np.arange(first_degree, max(400, first_degree + 100))
    # The mean square of a degree's acceleration, and the time in which half its wave passes
    squares = (kaula_sigma(1.0, degrees) * (2 * degrees + 1)) ** 2 * (degrees + 1) / 3
    fading = np.minimum(field.radius_m / radii, 1.0) ** 2
    total = fading**first_degree * _horner(squares / degrees, fading)
    return (field.gm_m3_s2 / radii**2) ** 2 * total * np.pi * radii / norm(states.velocities)


@kernel
def _horner(coefficients: Array, points: Array) -> Array:
    sums = np.zeros(len(points))
    for k in range(len(coefficients) - 1, -1, -1):
        for i in range(len(points)):
            sums[i] = sums[i] * points[i] + coefficients[k]
    return sums
