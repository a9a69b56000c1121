"""General relativity near Mercury (IERS Conventions 2010, eq. 10.12, with β = γ = 1)."""

from dataclasses import dataclass

import numpy as np

from mpo_od.constants import GM_SUN, SPEED_OF_LIGHT
from mpo_od.dynamics.forces.base import Force
from mpo_od.environment.ephemeris import Ephemeris
from mpo_od.environment.gravity_field import GravityField
from mpo_od.environment.orbit import States
from mpo_od.environment.time import Epoch
from mpo_od.numerics.arrays import Array, dot, norm

# C/MR² (Margot et al. 2012)
MOMENT_OF_INERTIA_FACTOR = 0.346


@dataclass(frozen=True)
class Schwarzschild(Force):
    gm: float

    def acceleration(self, states: States) -> Array:
        r, v = states.positions, states.velocities
        radius = norm(r)[:, None]
        radial = 4 * self.gm / radius - dot(v, v)[:, None]
        return self.gm / (SPEED_OF_LIGHT**2 * radius**3) * (radial * r + 4 * dot(r, v)[:, None] * v)


@dataclass(frozen=True)
class LenseThirring(Force):
    """The dragging of frames by Mercury's spin."""

    field: GravityField
    epoch: Epoch

    def acceleration(self, states: States) -> Array:
        r, v, field = states.positions, states.velocities, self.field
        spin = MOMENT_OF_INERTIA_FACTOR * field.radius_m**2 * field.rotation.spin_vector(self.epoch)
        radius = norm(r)[:, None]
        twist = 3 * (r @ spin)[:, None] / radius**2 * np.cross(r, v) + np.cross(v, spin)
        return 2 * field.gm_m3_s2 / (SPEED_OF_LIGHT**2 * radius**3) * twist


@dataclass(frozen=True)
class DeSitter(Force):
    """The Coriolis term of the geodetic precession, from Mercury's motion about the Sun."""

    ephemeris: Ephemeris

    def acceleration(self, states: States) -> Array:
        table = self.ephemeris.sun_from_mercury
        sun, sun_velocity = table(states.times), table.derivative(states.times)
        scale = 1.5 * GM_SUN / (SPEED_OF_LIGHT**2 * norm(sun)[:, None] ** 3)
        return 2 * np.cross(scale * np.cross(sun, sun_velocity), states.velocities)
