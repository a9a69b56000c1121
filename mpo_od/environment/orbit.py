"""Mercury-centred states, and Kepler's elements."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation

from mpo_od.numerics.arrays import Array, Indices


@dataclass(frozen=True)
class States:
    """Positions (m) and velocities (m/s) in ICRF axes, at TDB seconds from an epoch."""

    times: Array
    positions: Array
    velocities: Array

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, selection: slice | Indices) -> "States":
        return States(self.times[selection], self.positions[selection], self.velocities[selection])

    @property
    def vectors(self) -> Array:
        """Shape (times, 6)."""
        return np.hstack([self.positions, self.velocities])


def state_from_elements(
    gm: float,
    semi_major_axis_m: float,
    eccentricity: float,
    inclination: float,
    node: float,
    periapsis: float,
    mean_anomaly: float,
) -> Array:
    """Position and velocity on an ellipse, in the axes to which the angles (radians) refer."""
    anomaly = brentq(
        lambda angle: angle - eccentricity * np.sin(angle) - mean_anomaly,
        mean_anomaly - 1.0,
        mean_anomaly + 1.0,
        xtol=1e-15,
    )
    cos, sin, squash = np.cos(anomaly), np.sin(anomaly), np.sqrt(1 - eccentricity**2)
    position = semi_major_axis_m * np.array([cos - eccentricity, squash * sin, 0.0])
    speed = np.sqrt(gm / semi_major_axis_m) / (1 - eccentricity * cos)
    velocity = speed * np.array([-sin, squash * cos, 0.0])
    turn = Rotation.from_euler("ZXZ", [node, inclination, periapsis])
    return turn.apply([position, velocity]).ravel()
