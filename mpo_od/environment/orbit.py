"""Mercury-centred states, and Kepler's elements."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation

from mpo_od.errors import InputError
from mpo_od.numerics.arrays import Array, Indices, norm

_HILL_RADIUS_M = 2.2e8
_FASTEST_M_S = 1e5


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

    @classmethod
    def of(cls, times: Array, vectors: Array) -> "States":
        return cls(times, vectors[:, :3], vectors[:, 3:])

    @classmethod
    def joined(cls, segments: Sequence["States"]) -> "States":
        times = np.concatenate([np.empty(0), *(segment.times for segment in segments)])
        return cls.of(times, np.vstack([np.empty((0, 6)), *(one.vectors for one in segments)]))


def require_near_mercury(states: States, radius_m: float, source: str) -> None:
    """Most slips of unit or centre end up inside the planet, or far from it."""
    distances, speeds = norm(states.positions), norm(states.velocities)
    wrong = (distances <= radius_m) | (distances > _HILL_RADIUS_M) | (speeds > _FASTEST_M_S)
    for k in np.flatnonzero(wrong)[:1]:
        where = "inside" if distances[k] <= radius_m else "too far from or too fast for"
        raise InputError(
            f"{source} is {where} Mercury: {distances[k] / 1e3:.6g} km from its centre, "
            f"at {speeds[k] / 1e3:.6g} km/s. Are its units right?"
        )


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
