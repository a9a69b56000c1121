"""The pull of the Sun and the planets on the orbiter, less their pull on Mercury."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mpo_od.constants import GM_PLANETS, GM_SUN
from mpo_od.dynamics.forces.base import Force
from mpo_od.environment.ephemeris import Ephemeris
from mpo_od.environment.orbit import States
from mpo_od.numerics.arrays import Array
from mpo_od.numerics.compiled import kernel
from mpo_od.numerics.piecewise import Piecewise


@dataclass(frozen=True)
class ThirdBodies(Force):
    gms: Array
    positions: Piecewise

    @classmethod
    def sun(cls, ephemeris: Ephemeris) -> Self:
        return cls(np.array([GM_SUN]), ephemeris.sun_from_mercury)

    @classmethod
    def planets(cls, ephemeris: Ephemeris) -> Self:
        return cls(np.array(list(GM_PLANETS.values())), ephemeris.planets_from_mercury)

    def acceleration(self, states: States) -> Array:
        return self.linearise(states)[0]

    def linearise(self, states: States) -> tuple[Array, Array]:
        bodies = self.positions(states.times).reshape(len(states), -1, 3)
        return _tides(self.gms, bodies, states.positions)


@kernel
def _tides(gms: Array, bodies: Array, positions: Array) -> tuple[Array, Array]:
    acceleration, gradient = np.zeros((len(positions), 3)), np.zeros((len(positions), 3, 3))
    for i in range(len(positions)):
        for body in range(len(gms)):
            x, y, z = bodies[i, body]
            toward = (x - positions[i, 0], y - positions[i, 1], z - positions[i, 2])
            near_squared = toward[0] ** 2 + toward[1] ** 2 + toward[2] ** 2
            far_squared = x * x + y * y + z * z
            on_orbiter = gms[body] / (near_squared * np.sqrt(near_squared))
            on_mercury = gms[body] / (far_squared * np.sqrt(far_squared))
            for j in range(3):
                acceleration[i, j] += on_orbiter * toward[j] - on_mercury * bodies[i, body, j]
                gradient[i, j, j] -= on_orbiter
                for k in range(3):
                    gradient[i, j, k] += 3.0 * on_orbiter / near_squared * toward[j] * toward[k]
    return acceleration, gradient
