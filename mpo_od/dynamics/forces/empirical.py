"""Accelerations that are given as functions of time, or along the spacecraft's axes."""

from dataclasses import dataclass

import numpy as np

from mpo_od.dynamics.forces.base import Force, NonGravitationalForce
from mpo_od.environment.orbit import Orbit, States
from mpo_od.modelling.parameters import Values, pick, vector
from mpo_od.numerics.arrays import Array, rotate
from mpo_od.numerics.piecewise import Piecewise


@dataclass
class TabulatedAcceleration(NonGravitationalForce):
    table: Piecewise

    linear_within_m = np.inf

    def acceleration(self, states: States, values: Values) -> Array:
        return self.table(states.times)

    def binned(self, orbit: Orbit, values: Values, start: float, end: float) -> Piecewise:
        return self.table


class BodyAcceleration(Force):
    """Functions of time along the spacecraft's axes, with three parameters for each."""

    departure = weak = True

    def shapes(self, states: States) -> Array:
        """Shape (times, functions). By default there is one, a constant."""
        return np.ones((len(states), 1))

    def axes(self, states: States) -> Array:
        return self.arc.attitude.body_to_icrf(states)

    def acceleration(self, states: States, values: Values) -> Array:
        sizes = pick(values, self.names).reshape(-1, 3)
        return rotate(self.axes(states), self.shapes(states) @ sizes)

    def partials(self, states: States, values: Values) -> Array:
        parts = self.axes(states)[:, :, None, :] * self.shapes(states)[:, None, :, None]
        return parts.reshape(len(states), 3, -1)


class Empirical(BodyAcceleration):
    parameters = vector("empirical", 1e-8, unit="m/s²", solve_for=False)
