"""Accelerations that are known as functions of time, or are given in the spacecraft's axes."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from mpo_od.dynamics.forces.base import Force, Orbit, RoughForce
from mpo_od.dynamics.forces.gravity import point_mass
from mpo_od.environment.orbit import States
from mpo_od.numerics.arrays import Array, rotate
from mpo_od.numerics.piecewise import Piecewise
from mpo_od.spacecraft.attitude import RecordedAttitude
from mpo_od.spacecraft.geometry import Sensors

SCALES = ("scale.x", "scale.y", "scale.z")


@dataclass(frozen=True)
class TabulatedAcceleration(RoughForce):
    table: Piecewise

    linear_within_m = np.inf

    def acceleration(self, states: States) -> Array:
        return self.table(states.times)

    def binned(self, orbit: Orbit, start: float, end: float) -> Piecewise:
        return self.table


@dataclass(frozen=True)
class ScaleCorrection(RoughForce):
    """What dividing each sensor's readings by its scale factor adds to them."""

    by_sensor: tuple[Piecewise, ...]
    scales: Array

    linear_within_m = np.inf

    @property
    def parameters(self) -> tuple[str, ...]:
        return SCALES

    def acceleration(self, states: States) -> Array:
        return self._table()(states.times)

    def binned(self, orbit: Orbit, start: float, end: float) -> Piecewise:
        return self._table()

    def partials(self, states: States) -> Array:
        """As means over a bin, because no quadrature could follow the readings' noise."""
        later, earlier = (
            np.stack([table.integral(states.times, shift) for table in self.by_sensor], axis=-1)
            for shift in (self.bin_s / 2, -self.bin_s / 2)
        )
        return (earlier - later) / self.bin_s / self.scales**2

    def _table(self) -> Piecewise:
        parts = np.stack([table.coefficients for table in self.by_sensor], axis=-1)
        return Piecewise(self.by_sensor[0].breaks, parts @ (1 / self.scales - 1))


@dataclass(frozen=True)
class BodyAcceleration(Force):
    """Functions of time along three axes of the spacecraft. By default there is one, a constant."""

    attitude: RecordedAttitude
    names: tuple[str, ...]
    """Three for each function."""
    values: Array
    directions: Array = field(default_factory=lambda: np.eye(3))
    """Its columns are the three axes. Turned around, they take an error out of readings."""
    shapes: Callable[[States], Array] = lambda states: np.ones((len(states), 1))
    highest_rad_s: float = 0.0

    @property
    def parameters(self) -> tuple[str, ...]:
        return self.names

    def acceleration(self, states: States) -> Array:
        return rotate(self._axes(states), self.shapes(states) @ self.values.reshape(-1, 3))

    def partials(self, states: States) -> Array:
        parts = self._axes(states)[:, :, None, :] * self.shapes(states)[:, None, :, None]
        return parts.reshape(len(states), 3, -1)

    def bandwidth(self, states: States) -> float:
        return self.highest_rad_s

    def _axes(self, states: States) -> Array:
        return self.attitude.body_to_icrf(states) @ self.directions


@dataclass(frozen=True)
class GradientAtSensors(Force):
    """Takes out of the readings the gravity gradient between each sensor and the vertex."""

    attitude: RecordedAttitude
    sensors: Sensors
    gm: float

    def acceleration(self, states: States) -> Array:
        axes = self.attitude.body_to_icrf(states)
        gradient = axes.transpose(0, 2, 1) @ point_mass(self.gm, states.positions)[1] @ axes
        return rotate(axes, self.sensors.felt(gradient) @ self.sensors.to_body.T)
