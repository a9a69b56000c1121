"""A stand-in for Mercury's field, for runs without a field file."""

import numpy as np

from mpo_od.constants import MERCURY_RADIUS
from mpo_od.environment.gravity_field import GravityField, kaula_sigma
from mpo_od.simulation.draws import generator

# HgM005 (Mazarico et al. 2014): its GM, and the terms that shape the orbit over months
_GM = 2.20318708e13
_PUBLISHED_C = {
    (2, 0): -2.25045e-5,
    (2, 2): 1.24538e-5,
    (3, 0): -4.7659e-6,
    (4, 0): -5.8491e-6,
    (5, 0): 2.795e-7,
}

_KAULA_CONSTANT = 3e-5
_SEED = 199


def synthetic_field(degree: int) -> GravityField:
    """Published low terms, and the rest drawn from Kaula's rule: the same draws on every call."""
    coefficients = np.zeros((2, degree + 1, degree + 1))
    coefficients[0, 0, 0] = 1.0
    for n in range(3, degree + 1):
        draws = generator(_SEED, n, "synthetic field").standard_normal((2, n + 1))
        coefficients[:, n, : n + 1] = kaula_sigma(_KAULA_CONSTANT, np.array(n)) * draws
    coefficients[1, :, 0] = 0.0
    for (n, m), value in _PUBLISHED_C.items():
        if n <= degree:
            coefficients[0, n, m] = value
    return GravityField(_GM, MERCURY_RADIUS, coefficients, name="synthetic")
