"""The pull of the bulge that the Sun raises on Mercury."""

from dataclasses import dataclass

import numpy as np

from mpo_od.constants import GM_SUN
from mpo_od.dynamics.forces.base import Force
from mpo_od.environment.ephemeris import Ephemeris
from mpo_od.environment.orbit import States
from mpo_od.numerics.arrays import Array, dot, norm, outer


@dataclass(frozen=True)
class SolarTide(Force):
    """The potential k2 GM☉ R⁵ P2(cos ψ) / (d³ r³), its permanent part included."""

    ephemeris: Ephemeris
    radius_m: float
    k2: float

    @property
    def parameters(self) -> tuple[str, ...]:
        return ("tide.k2_real",)

    def acceleration(self, states: States) -> Array:
        return self.k2 * self._per_unit_k2(states)[0]

    def linearise(self, states: States) -> tuple[Array, Array]:
        acceleration, gradient = self._per_unit_k2(states)
        return self.k2 * acceleration, self.k2 * gradient

    def partials(self, states: States) -> Array:
        return self._per_unit_k2(states)[0][:, :, None]

    def _per_unit_k2(self, states: States) -> tuple[Array, Array]:
        to_sun = self.ephemeris.sun_from_mercury(states.times)
        distance, radius = norm(to_sun)[:, None], norm(states.positions)[:, None]
        sun, up = to_sun / distance, states.positions / radius
        cos = dot(sun, up)[:, None]
        size = 1.5 * GM_SUN * self.radius_m**5 / (distance**3 * radius**4)
        acceleration = size * ((1 - 5 * cos**2) * up + 2 * cos * sun)
        shape = (
            (1 - 5 * cos**2)[:, :, None] * np.eye(3)
            + outer((35 * cos**2 - 5) * up - 10 * cos * sun, up)
            + outer(2 * sun - 10 * cos * up, sun)
        )
        return acceleration, (size / radius)[:, :, None] * shape
