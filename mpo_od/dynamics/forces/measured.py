"""Accelerations that are known as functions of time, or are fixed in the spacecraft."""

from dataclasses import dataclass

import numpy as np

from mpo_od.dynamics.forces.base import Force, Orbit, RoughForce
from mpo_od.environment.orbit import States
from mpo_od.numerics.arrays import Array
from mpo_od.numerics.piecewise import Piecewise
from mpo_od.spacecraft.attitude import RecordedAttitude


@dataclass(frozen=True)
class TabulatedAcceleration(RoughForce):
    table: Piecewise

    linear_within_m = np.inf

    def acceleration(self, states: States) -> Array:
        return self.table(states.times)

    def binned(self, orbit: Orbit, start: float, end: float) -> Piecewise:
        return self.table


@dataclass(frozen=True)
class BodyAcceleration(Force):
    """A constant in the spacecraft's axes. With the sign −1 it takes a bias out of readings."""

    attitude: RecordedAttitude
    names: tuple[str, ...]
    values_m_s2: Array
    sign: float = 1.0

    @property
    def parameters(self) -> tuple[str, ...]:
        return self.names

    def acceleration(self, states: States) -> Array:
        return self.partials(states) @ self.values_m_s2

    def partials(self, states: States) -> Array:
        return self.sign * self.attitude.body_to_icrf(states)
