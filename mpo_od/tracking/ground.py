"""A station over one arc: where it is, where its zenith points, and how its clock runs."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mpo_od.constants import GM_SUN, HOUR, L_C, SPEED_OF_LIGHT
from mpo_od.environment.ephemeris import Ephemeris
from mpo_od.environment.stations import Station
from mpo_od.environment.time import tdb_minus_tt
from mpo_od.numerics.arrays import Array, dot, norm
from mpo_od.numerics.piecewise import Piecewise


@dataclass(frozen=True)
class GroundTrack:
    """Tables in ICRF axes, by TDB seconds from the arc's epoch."""

    geocentric: Piecewise
    zenith: Piecewise
    tdb_minus_tt: Piecewise

    @classmethod
    def build(cls, ephemeris: Ephemeris, station: Station, frame_scaling: bool = True) -> Self:
        breaks, times, orientation = ephemeris.earth_orientation
        site = np.array(station.itrf_m)
        positions = (orientation @ site).reshape(-1, 3)
        if frame_scaling:
            flat, earth = times.ravel(), ephemeris.earth
            from_sun = earth.position(flat) - ephemeris.sun(flat)
            positions = to_barycentric_scale(positions, from_sun, earth.velocity(flat), L_C)
        # The clock's daily term is only 2 µs, and its series is slow to sum: few nodes suffice.
        clock_breaks, clock_times = ephemeris.grid(30 * HOUR, nodes=18)
        clock = tdb_minus_tt(ephemeris.epoch.since_j2000(clock_times), site)
        return cls(
            Piecewise.through_points(breaks, times, positions.reshape(*times.shape, 3)),
            Piecewise.through_points(breaks, times, orientation @ station.zenith),
            Piecewise.through_points(clock_breaks, clock_times, clock[:, :, None]),
        )


def to_barycentric_scale(
    positions: Array, planet_from_sun: Array, planet_velocity: Array, rate_offset: float = 0.0
) -> Array:
    """Planet-centred positions as the barycentric frame measures them (Moyer 2000, eq. 4-10)."""
    shrinking = GM_SUN / (SPEED_OF_LIGHT**2 * norm(planet_from_sun)) + rate_offset
    contraction = dot(planet_velocity, positions) / (2 * SPEED_OF_LIGHT**2)
    return positions - shrinking[:, None] * positions - contraction[:, None] * planet_velocity
