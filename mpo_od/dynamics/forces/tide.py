"""The pull of the bulge that the Sun raises on Mercury."""

from dataclasses import dataclass

import numpy as np

from mpo_od.constants import GM_SUN, MERCURY_ECCENTRICITY, MERCURY_SEMI_MAJOR_AXIS
from mpo_od.dynamics.forces.base import Force
from mpo_od.environment.gravity_field import GravityField
from mpo_od.environment.orbit import States
from mpo_od.modelling.parameters import Parameter, Values, pick, valued
from mpo_od.numerics.arrays import Array, dot, norm, outer, rotate

LOVE_NUMBERS = ("tide.k2_real", "tide.k2_imag")
DEFAULT_K2 = 0.451  # HgM005 (Mazarico et al. 2014)

# Kaula's eccentricity functions: the means of (a/d)³, and of (a/d)³ cos 2λ in the 3:2 resonance
_E = MERCURY_ECCENTRICITY
ZONAL_MEAN, SECTORAL_MEAN = (1 - _E**2) ** -1.5, 7 * _E / 2 - 123 * _E**3 / 16 + 489 * _E**5 / 128
_PERMANENT = np.diag([0.25, 0.25, -0.5]) * ZONAL_MEAN + np.diag([0.75, -0.75, 0]) * SECTORAL_MEAN


def nominal_k2(stated: float | None, field: GravityField) -> float:
    return next(k2 for k2 in (stated, field.k2, DEFAULT_K2) if k2 is not None)


@dataclass
class SolarTide(Force):
    """The potential k2 GM☉ R⁵ P2(cos ψ) / (d³ r³), less what the field holds of it.

    The imaginary part of k2 turns the bulge about the pole. It is negative for a lag.
    """

    k2_real: float | None = None
    """By default the field's own, or else `DEFAULT_K2`."""
    k2_imag: float = 0.0

    parameters = tuple(
        Parameter(name, 0.0, 1.0, "global", solve_for=False, label=name.partition(".")[2])
        for name in LOVE_NUMBERS
    )

    def prepare(self) -> None:
        self.parameters = valued(
            self.parameters, [nominal_k2(self.k2_real, self.arc.field), self.k2_imag]
        )

    def acceleration(self, states: States, values: Values) -> Array:
        return self.linearise(states, values)[0]

    def linearise(self, states: States, values: Values) -> tuple[Array, Array]:
        k2 = complex(*pick(values, LOVE_NUMBERS))
        return _quadrupole(self._moments(states.times, k2), states.positions)

    def partials(self, states: States, values: Values) -> Array:
        parts = [
            _quadrupole(self._moments(states.times, k2), states.positions)[0] for k2 in (1, 1j)
        ]
        return np.stack(parts, axis=-1)

    def _moments(self, times: Array, k2: complex) -> Array:
        """The matrices Q of the potential rᵀ Q r / r⁵."""
        to_sun, epoch = self.arc.ephemeris.sun_from_mercury(times), self.arc.epoch
        distance = norm(to_sun)[:, None]
        sun, cubes = to_sun / distance, distance[:, :, None] ** 3
        moments = k2.real * (1.5 * outer(sun, sun) - 0.5 * np.eye(3)) / cubes
        if k2.imag:
            east = np.cross(self.arc.field.rotation.equator_to_icrf(epoch, times)[:, :, 2], sun)
            moments -= k2.imag * 0.75 * (outer(sun, east) + outer(east, sun)) / cubes
        if self.arc.field.tide_system == "zero-tide":
            axes = self.arc.field.rotation.body_to_icrf(epoch, times)
            permanent = axes @ _PERMANENT @ axes.transpose(0, 2, 1)
            moments -= k2.real * permanent / MERCURY_SEMI_MAJOR_AXIS**3
        return GM_SUN * self.arc.field.radius_m**5 * moments


def _quadrupole(moments: Array, positions: Array) -> tuple[Array, Array]:
    radius = norm(positions)[:, None]
    up = positions / radius
    pulled = rotate(moments, up)
    height = dot(up, pulled)[:, None]
    shape = (
        2 * moments
        - 5 * height[:, :, None] * np.eye(3)
        + outer(35 * height * up - 10 * pulled, up)
        - outer(10 * up, pulled)
    )
    return (2 * pulled - 5 * height * up) / radius**4, shape / radius[:, :, None] ** 5
