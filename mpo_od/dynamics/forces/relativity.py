"""General relativity near Mercury (IERS Conventions 2010, eq. 10.12, with β = γ = 1)."""

import numpy as np

from mpo_od.constants import GM_SUN, SPEED_OF_LIGHT
from mpo_od.dynamics.forces.base import Force
from mpo_od.dynamics.forces.gravity import point_mass
from mpo_od.environment.orbit import States
from mpo_od.modelling.parameters import Values
from mpo_od.numerics.arrays import Array, dot, norm

# C/MR² (Margot et al. 2012)
MOMENT_OF_INERTIA_FACTOR = 0.346


class Schwarzschild(Force):
    weak = True

    def acceleration(self, states: States, values: Values) -> Array:
        r, v, gm = states.positions, states.velocities, self.arc.field.gm_m3_s2
        radius = norm(r)[:, None]
        radial = 4 * gm / radius - dot(v, v)[:, None]
        return gm / (SPEED_OF_LIGHT**2 * radius**3) * (radial * r + 4 * dot(r, v)[:, None] * v)


class LenseThirring(Force):
    """The dragging of frames by Mercury's spin."""

    weak = True

    def acceleration(self, states: States, values: Values) -> Array:
        r, v, field = states.positions, states.velocities, self.arc.field
        spin = (
            MOMENT_OF_INERTIA_FACTOR
            * field.radius_m**2
            * field.rotation.spin_vector(self.arc.epoch)
        )
        radius = norm(r)[:, None]
        twist = 3 * (r @ spin)[:, None] / radius**2 * np.cross(r, v) + np.cross(v, spin)
        return 2 * field.gm_m3_s2 / (SPEED_OF_LIGHT**2 * radius**3) * twist


class DeSitter(Force):
    """The Coriolis term of the geodetic precession, from Mercury's motion about the Sun."""

    weak = True

    def acceleration(self, states: States, values: Values) -> Array:
        table = self.arc.ephemeris.sun_from_mercury
        sun, sun_velocity = table(states.times), table.derivative(states.times)
        scale = 1.5 * GM_SUN / (SPEED_OF_LIGHT**2 * norm(sun)[:, None] ** 3)
        return 2 * np.cross(scale * np.cross(sun, sun_velocity), states.velocities)


class LocalTime(Force):
    """The orbit runs on Mercury's own time T, and is integrated in TDB (Milani et al. 2010).

    With dT/dTDB = 1 − ε and ε = (U + V²/2) / c², the acceleration a becomes (1 − 2ε) a − ε̇ v.
    """

    def acceleration(self, states: States, values: Values) -> Array:
        return self.linearise(states, values)[0]

    def linearise(self, states: States, values: Values) -> tuple[Array, Array]:
        table, r = self.arc.ephemeris.sun_from_mercury, states.positions
        sun, speed = table(states.times), table.derivative(states.times)
        distance = norm(sun)
        lag = (GM_SUN / distance + 0.5 * dot(speed, speed)) / SPEED_OF_LIGHT**2
        # The energy is constant, so the kinetic part changes as the potential does.
        lag_rate = -2 * GM_SUN * dot(sun, speed) / (distance**3 * SPEED_OF_LIGHT**2)
        # Of a, only the point mass matters: the rest would change by 1e-7 of itself.
        pull, gradient = point_mass(self.arc.field.gm_m3_s2, r)
        return -2 * lag[:, None] * pull - lag_rate[:, None] * states.velocities, -2 * lag[
            :, None, None
        ] * gradient
