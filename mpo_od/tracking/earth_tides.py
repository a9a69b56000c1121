"""How tides move a station (IERS Conventions 2010, chapter 7). All lengths are in metres."""

import erfa
import numpy as np

from mpo_od.constants import CENTURY, DAY, GM_EARTH, J2000_JULIAN_DATE, YEAR
from mpo_od.environment.stations import Station
from mpo_od.numerics.arrays import Array, dot, norm, unit

# Love and Shida numbers of degree 2
_H2, _L2 = 0.6078, 0.0847
_K1_RADIAL_M = 0.012

# The tides of a BLQ record, M2 S2 N2 K2 K1 O1 P1 Q1 Mf Mm Ssa. Multiples of the hour angle at
# Greenwich from midnight, of the longitudes of the Moon, the Sun and the Moon's perigee, and of 90°
_ARGUMENTS = np.array([
    (2, -2, 2, 0, 0), (2, 0, 0, 0, 0), (2, -3, 2, 1, 0), (2, 0, 2, 0, 0),
    (1, 0, 1, 0, 1), (1, -2, 1, 0, -1), (1, 0, -1, 0, -1), (1, -3, 1, 1, -1),
    (0, 2, 0, 0, 0), (0, 1, 0, -1, 0), (0, 0, 2, 0, 0),
])  # fmt: skip
# What the Moon's node N does to each: the amplitude is a + b cos N, and the phase gains c° sin N.
_NODAL = np.array([
    (1, -0.037, -2.1), (1, 0, 0), (1, -0.037, -2.1), (1.024, 0.286, -17.7),
    (1.006, 0.115, -8.9), (1.009, 0.187, 10.8), (1, 0, 0), (1.009, 0.187, 10.8),
    (1.043, 0.414, -23.7), (1, -0.130, 0), (1, 0, 0),
])  # fmt: skip
_TT_MINUS_UT_S = 69.0  # a few seconds more or less move no station by 0.1 mm


def solid_tide_m(sites: Array, bodies: Array, gm: float) -> Array:
    """How far the degree-2 tide of one body moves sites. All positions are geocentric."""
    up, toward = unit(sites), unit(bodies)
    cos = dot(up, toward)[:, None]
    size = (gm / GM_EARTH * norm(sites) ** 4 / norm(bodies) ** 3)[:, None]
    return size * (_H2 * (1.5 * cos**2 - 0.5) * up + 3 * _L2 * cos * (toward - cos * up))


def resonant_tide_m(station: Station, since_j2000_s: Array) -> Array:
    """In ITRF axes. The core's resonance lowers the Love number of the tide K1 (table 7.3a)."""
    longitude, latitude, _ = station.geodetic
    sidereal = erfa.gmst82(J2000_JULIAN_DATE, (since_j2000_s - _TT_MINUS_UT_S) / DAY)
    return np.outer(
        -_K1_RADIAL_M * np.sin(2 * latitude) * np.sin(sidereal + longitude), station.zenith
    )


def pole_tide_m(station: Station, since_j2000_s: float, to_icrf: Array) -> Array:
    """In ITRF axes (eq. 7.26, with the secular pole of 2018). The pole follows from the matrix."""
    x, y = erfa.xy06(J2000_JULIAN_DATE, since_j2000_s / DAY)
    pole = np.array([x, y, np.sqrt(1 - x * x - y * y)]) @ to_icrf / erfa.DAS2R
    years = since_j2000_s / YEAR
    m1, m2 = pole[0] - (0.0550 + 0.001677 * years), pole[1] + (0.3205 + 0.003460 * years)
    longitude, latitude, _ = station.geodetic
    toward = m1 * np.cos(longitude) + m2 * np.sin(longitude)
    across = m1 * np.sin(longitude) - m2 * np.cos(longitude)
    up, west, south = (
        -33 * np.sin(2 * latitude) * toward,
        -9 * np.sin(latitude) * across,
        9 * np.cos(2 * latitude) * toward,
    )
    return 1e-3 * np.array([up, west, south]) @ _up_west_south(station)


def ocean_loading_m(station: Station, since_j2000_s: Array) -> Array:
    """In ITRF axes, from the eleven main tides with their nodal terms."""
    amplitudes, lags_deg = np.reshape(station.ocean_loading, (2, 3, 11))
    centuries = since_j2000_s / CENTURY
    node = erfa.faom03(centuries)
    moon = erfa.faf03(centuries) + node
    hour_angle = 2 * np.pi * ((since_j2000_s - _TT_MINUS_UT_S) / DAY + 0.5)
    angles = [
        hour_angle,
        moon,
        moon - erfa.fad03(centuries),
        moon - erfa.fal03(centuries),
        0 * node + np.pi / 2,
    ]
    phases = np.column_stack(angles) @ _ARGUMENTS.T + np.outer(
        np.sin(node), np.radians(_NODAL[:, 2])
    )
    factors = _NODAL[:, 0] + np.outer(np.cos(node), _NODAL[:, 1])
    waves = factors[:, None] * amplitudes * np.cos(phases[:, None] - np.radians(lags_deg))
    return waves.sum(axis=2) @ _up_west_south(station)


def _up_west_south(station: Station) -> Array:
    west = unit(np.cross(station.zenith, [0.0, 0.0, 1.0]))
    return np.array([station.zenith, west, np.cross(station.zenith, west)])
