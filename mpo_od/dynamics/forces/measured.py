"""Accelerations that are known as functions of time, and the accelerometer's bias."""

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
class AccelerometerBias(Force):
    """Takes out of the readings the constant that the instrument added in its own axes."""

    attitude: RecordedAttitude
    bias_m_s2: Array

    @property
    def parameters(self) -> tuple[str, ...]:
        return ("bias.x", "bias.y", "bias.z")

    def acceleration(self, states: States) -> Array:
        return self.partials(states) @ self.bias_m_s2

    def partials(self, states: States) -> Array:
        return -self.attitude.body_to_icrf(states)
