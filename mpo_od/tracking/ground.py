"""A station over one arc: where it is, where its zenith points, and how its clock runs."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mpo_od.constants import GM_EARTH, GM_MOON, GM_SUN, HOUR, L_C, SPEED_OF_LIGHT
from mpo_od.environment.ephemeris import Ephemeris
from mpo_od.environment.stations import Station
from mpo_od.environment.time import tdb_minus_tt
from mpo_od.numerics.arrays import Array, dot, norm, unit
from mpo_od.numerics.piecewise import Piecewise

# Love and Shida numbers of degree 2 (IERS Conventions 2010)
_H2, _L2 = 0.6078, 0.0847


@dataclass(frozen=True)
class GroundTrack:
    """Tables in ICRF axes, by TDB seconds from the arc's epoch."""

    station: Station
    geocentric: Piecewise
    zenith: Piecewise
    tdb_minus_tt: Piecewise

    @classmethod
    def build(
        cls,
        ephemeris: Ephemeris,
        station: Station,
        frame_scaling: bool = True,
        solid_tides: bool = False,
    ) -> Self:
        breaks, times, orientation = ephemeris.earth_orientation
        site, flat, earth = np.array(station.itrf_m), times.ravel(), ephemeris.earth
        positions = (orientation @ site).reshape(-1, 3)
        from_sun = earth.position(flat) - ephemeris.sun(flat)
        if solid_tides:
            lunar = solid_tide_m(positions, ephemeris.moon_from_earth(flat), GM_MOON)
            positions = positions + lunar + solid_tide_m(positions, -from_sun, GM_SUN)
        if frame_scaling:
            positions = to_barycentric_scale(positions, from_sun, earth.velocity(flat), L_C)
        # The clock's daily term is only 2 µs, and its series is slow to sum: few nodes suffice.
        clock_breaks, clock_times = ephemeris.grid(30 * HOUR, nodes=18)
        clock = tdb_minus_tt(ephemeris.epoch.since_j2000(clock_times), site)
        return cls(
            station,
            Piecewise.through_points(breaks, times, positions.reshape(*times.shape, 3)),
            Piecewise.through_points(breaks, times, orientation @ station.zenith),
            Piecewise.through_points(clock_breaks, clock_times, clock[:, :, None]),
        )


def solid_tide_m(sites: Array, bodies: Array, gm: float) -> Array:
    """How far the degree-2 tide of one body moves sites. All positions are geocentric."""
    up, toward = unit(sites), unit(bodies)
    cos = dot(up, toward)[:, None]
    size = (gm / GM_EARTH * norm(sites) ** 4 / norm(bodies) ** 3)[:, None]
    return size * (_H2 * (1.5 * cos**2 - 0.5) * up + 3 * _L2 * cos * (toward - cos * up))


def to_barycentric_scale(
    positions: Array, planet_from_sun: Array, planet_velocity: Array, rate_offset: float = 0.0
) -> Array:
    """Planet-centred positions as the barycentric frame measures them (Moyer 2000, eq. 4-10)."""
    shrinking = GM_SUN / (SPEED_OF_LIGHT**2 * norm(planet_from_sun)) + rate_offset
    contraction = dot(planet_velocity, positions) / (2 * SPEED_OF_LIGHT**2)
    return positions - shrinking[:, None] * positions - contraction[:, None] * planet_velocity
