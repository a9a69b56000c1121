"""What can stand between a station and the orbiter: the horizon, Mercury and the Sun."""

import numpy as np

from mpo_od.constants import MERCURY_RADIUS, SPEED_OF_LIGHT, SUN_RADIUS
from mpo_od.numerics.arrays import Array, Mask, dot, norm
from mpo_od.tracking.light_time import Leg, Link, RoundTrips


def mercury_elevation(link: Link, receive_times: Array) -> tuple[Array, Array]:
    """The lower of Mercury's elevations at sending and receiving, and the one-way light time."""
    ephemeris = link.ephemeris
    line = ephemeris.mercury.position(receive_times) - ephemeris.earth.position(receive_times)
    distance = norm(line)
    one_way_s = distance / SPEED_OF_LIGHT
    heights = [
        dot(line, link.ground.zenith(receive_times, shift)) for shift in (0.0, -2 * one_way_s)
    ]
    return np.arcsin(np.clip(np.minimum(*heights) / distance, -1, 1)), one_way_s


def unobstructed(trips: RoundTrips, orbiter_positions: Array, solar_exclusion_radii: float) -> Mask:
    """Whether both legs miss Mercury and keep their distance from the Sun."""
    clear = np.ones(len(orbiter_positions), dtype=bool)
    for leg in (trips.up, trips.down):
        clear &= (
            closest_approach(orbiter_positions, _as_mercury_sees(leg, leg is trips.up))
            > MERCURY_RADIUS
        )
        clear &= (
            closest_approach(leg.orbiter.from_sun, -leg.direction)
            > solar_exclusion_radii * SUN_RADIUS
        )
    return clear


def _as_mercury_sees(leg: Leg, upward: bool) -> Array:
    """The direction toward the station, with aberration: Mercury moves while the signal passes."""
    drift = leg.orbiter.velocity / SPEED_OF_LIGHT
    direction = -leg.direction + (drift if upward else -drift)
    return direction / norm(direction)[:, None]


def closest_approach(starts: Array, directions: Array) -> Array:
    """How near to the origin rays come."""
    return norm(starts - np.minimum(dot(starts, directions), 0.0)[:, None] * directions)
