"""A planet as a plan needs it: an ellipsoid that turns, and the Sun in its sky."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import erfa
import numpy as np
import scipy

from mpo_od.constants import DAY, GM_SUN
from mpo_od.environment import kernels
from mpo_od.environment.earth_orientation import earth_orientation, require_earth_orientation
from mpo_od.environment.rotation import IAU_2015
from mpo_od.environment.time import Epoch
from mpo_od.numerics.arrays import Array, dot, norm, unit

# NAIF's pck00011.tpc, and WGS84
MERCURY_RADII_M = np.array([2440.53e3, 2440.53e3, 2438.26e3])
EARTH_RADII_M = np.array([6378.137e3, 6378.137e3, 6356.752e3])

_EARTH_SPIN_RAD_S = 7.292115146706979e-5


@dataclass(frozen=True)
class Body:
    radii_m: Array
    to_icrf: Callable[[Array], Array]
    """Matrices from the axes fixed in it, at seconds from the plan's epoch."""
    sun: scipy.interpolate.CubicHermiteSpline
    """The Sun's position from it, in ICRF axes."""
    geodetic: bool
    """Whether latitudes are those of the surface's normal, or else of the radius."""

    @classmethod
    def mercury(cls, epoch: Epoch, duration_s: float) -> Self:
        """In the IAU's frame, which maps use."""
        sun = _sun(kernels.MERCURY, epoch, duration_s)
        return cls(MERCURY_RADII_M, lambda times: IAU_2015.body_to_icrf(epoch, times), sun, False)

    @classmethod
    def earth(cls, epoch: Epoch, duration_s: float) -> Self:
        """It turns evenly about the ICRF's pole, which is within 0.2° of its own for decades."""
        require_earth_orientation(epoch, 0.0)
        greenwich = earth_orientation(epoch, np.array(0.0))[:, 0]

        def to_icrf(times: Array) -> Array:
            angles = np.arctan2(greenwich[1], greenwich[0]) + _EARTH_SPIN_RAD_S * times
            return scipy.spatial.transform.Rotation.from_rotvec(
                np.outer(angles, [0, 0, 1])
            ).as_matrix()

        return cls(EARTH_RADII_M, to_icrf, _sun(kernels.EARTH, epoch, duration_s), True)

    def surface(self, longitudes: Array, latitudes: Array) -> Array:
        direction = erfa.s2c(longitudes, latitudes) * (self.radii_m**2 if self.geodetic else 1.0)
        return direction / norm(direction / self.radii_m)[..., None]

    def normals(self, points: Array) -> Array:
        return unit(points / self.radii_m**2)

    def intercepts(self, origins: Array, directions: Array) -> Array:
        """Where rays first meet the surface, or NaN."""
        start, way = origins / self.radii_m, directions / self.radii_m
        toward, squares = -dot(start, way), dot(way, way)
        clearance = toward**2 - squares * (dot(start, start) - 1)
        hit = (clearance >= 0) & (toward > 0)
        reach = (toward - np.sqrt(np.where(hit, clearance, np.nan))) / squares
        return origins + reach[..., None] * directions

    def true_anomalies(self, times: Array) -> Array:
        """From 0 to 2π, on its osculating orbit about the Sun."""
        position, velocity = self.sun(times), self.sun(times, 1)
        momentum, distance = norm(np.cross(position, velocity)), norm(position)
        climb = momentum * dot(position, velocity) / distance
        return np.arctan2(climb, momentum**2 / distance - GM_SUN) % (2 * np.pi)


def _sun(body: int, epoch: Epoch, duration_s: float) -> scipy.interpolate.CubicHermiteSpline:
    kernels.require_planets(epoch, duration_s)
    times = np.linspace(0.0, duration_s, int(2 * duration_s / DAY) + 2)
    states = kernels.states(kernels.SUN, body, epoch, times)
    return scipy.interpolate.CubicHermiteSpline(times, states[:, :3], states[:, 3:])
