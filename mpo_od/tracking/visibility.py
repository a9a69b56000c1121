"""What can stand between a station and the orbiter: the horizon, Mercury and the Sun."""

import numpy as np

from mpo_od.constants import MERCURY_RADIUS, SPEED_OF_LIGHT, SUN_RADIUS
from mpo_od.environment.ephemeris import Ephemeris
from mpo_od.numerics.arrays import Array, Mask, dot, norm, unit
from mpo_od.tracking.atmosphere import mappings
from mpo_od.tracking.light_time import Leg, Link, Paths


def light_time_s(ephemeris: Ephemeris, receive_times: Array) -> Array:
    """From Mercury's centre to the Earth's. It is within 0.1 s of any orbiter's and station's."""
    earth = ephemeris.earth.position(receive_times)
    seconds: Array = np.zeros(len(receive_times))
    for _ in range(2):
        seconds = norm(ephemeris.mercury.position(receive_times - seconds) - earth) / SPEED_OF_LIGHT
    return seconds


def mercury_elevation(link: Link, receive_times: Array) -> Array:
    """The lower of Mercury's elevations at sending and receiving."""
    ephemeris, sender = link.ephemeris, link.partner or link.ground
    line = ephemeris.mercury.position(receive_times) - ephemeris.earth.position(receive_times)
    distance = norm(line)
    heights = np.minimum(
        dot(line, link.ground.zenith(receive_times)),
        dot(line, sender.zenith(receive_times, -2 * distance / SPEED_OF_LIGHT)),
    )
    return np.arcsin(np.clip(heights / distance, -1, 1))


def air_masses(link: Link, receive_times: Array) -> Array:
    """Two rows: the wet mapping function as the mean of both legs, and its rate."""
    ephemeris, middle = link.ephemeris, receive_times[[0, -1]]
    ends = ephemeris.mercury.position(middle) - ephemeris.earth.position(middle)
    line = np.column_stack([np.interp(receive_times, middle, axis) for axis in unit(ends).T])
    round_trip_s, result = 2 * norm(ends).mean() / SPEED_OF_LIGHT, np.zeros((2, len(receive_times)))
    for ground, lag_s in ((link.ground, 0.0), (link.partner or link.ground, round_trip_s)):
        now, later = (
            mappings(
                ground.station,
                ephemeris.epoch,
                dot(line, ground.zenith(receive_times, step_s - lag_s)),
            )[1]
            for step_s in (0.0, 1.0)
        )
        result += [now / 2, (later - now) / 2]
    return result


def unobstructed(paths: Paths, solar_exclusion_radii: float) -> Mask:
    """Whether both legs miss Mercury and keep their distance from the Sun."""
    clear = np.ones(len(paths.positions), dtype=bool)
    for leg, upward in ((paths.other, paths.round_trip), (paths.down, False)):
        clear &= closest_approach(paths.positions, _as_mercury_sees(leg, upward)) > MERCURY_RADIUS
        from_sun_m = closest_approach(leg.orbiter.from_sun, -leg.direction)
        clear &= from_sun_m > solar_exclusion_radii * SUN_RADIUS
    return clear


def _as_mercury_sees(leg: Leg, upward: bool) -> Array:
    """The direction toward the station, with aberration: Mercury moves while the signal passes."""
    drift = leg.orbiter.velocity / SPEED_OF_LIGHT
    direction = -leg.direction + (drift if upward else -drift)
    return direction / norm(direction)[:, None]


def closest_approach(starts: Array, directions: Array) -> Array:
    """How near to the origin rays come."""
    return norm(starts - np.minimum(dot(starts, directions), 0.0)[:, None] * directions)
