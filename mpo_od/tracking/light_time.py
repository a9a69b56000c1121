"""The round trip from a station to the orbiter and back (Moyer 2000, sections 8 and 11).

Lengths are carried as a multiple of `LATTICE_M` and a small remainder. The first part is exact,
so the difference of two round trips is good to about 10 nm.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mpo_od.constants import GM_SUN, SPEED_OF_LIGHT
from mpo_od.environment.ephemeris import LATTICE_M, Ephemeris
from mpo_od.environment.orbit import States
from mpo_od.numerics.arrays import Array, dot, norm
from mpo_od.tracking.ground import GroundTrack, to_barycentric_scale

_SUN_SCHWARZSCHILD_RADIUS = 2 * GM_SUN / SPEED_OF_LIGHT**2


@dataclass(frozen=True)
class Corrections:
    """The relativistic terms. They can be switched off to see what each is worth."""

    shapiro: bool = True
    station_clock: bool = True
    frame_scaling: bool = True


@dataclass(frozen=True)
class LinkEnd:
    """One end of a leg: its barycentric position is `anchor + remainder`."""

    anchor: Array
    remainder: Array
    velocity: Array
    from_sun: Array


@dataclass(frozen=True)
class Leg:
    coarse_m: Array
    fine_m: Array
    """With `coarse_m`, the light time times c."""
    direction: Array
    """From the station to the orbiter."""
    station: LinkEnd
    orbiter: LinkEnd

    @property
    def seconds(self) -> Array:
        return (self.coarse_m + self.fine_m) / SPEED_OF_LIGHT


@dataclass(frozen=True)
class RoundTrips:
    coarse_m: Array
    fine_m: Array
    """With `coarse_m`, c times the round trip as the station's clock reads it."""
    bounce_times: Array
    up: Leg
    down: Leg

    def gradient(self) -> Array:
        """The derivative of the round trip's length by the orbiter's position at the bounce."""
        up, down = self.up, self.down
        # Moving the orbiter also moves the instants of bounce and transmission.
        down_part = (
            down.direction
            / (1 + dot(down.direction, down.orbiter.velocity) / SPEED_OF_LIGHT)[:, None]
        )
        opening = dot(up.direction, up.orbiter.velocity - up.station.velocity) / SPEED_OF_LIGHT
        chasing = 1 - dot(up.direction, up.station.velocity) / SPEED_OF_LIGHT
        return down_part + (up.direction - opening[:, None] * down_part) / chasing[:, None]


@dataclass(frozen=True)
class Link:
    """A station that sends to the orbiter and receives from it."""

    ephemeris: Ephemeris
    ground: GroundTrack
    corrections: Corrections = Corrections()

    def round_trips(
        self, orbit: Callable[[Array], States], times: Array, shift: Array | float = 0.0
    ) -> RoundTrips:
        """The round trips that end at the station at TDB `times + shift`."""
        receiver = self._station(times, shift)
        centre = self.ephemeris.mercury.position(times + shift - self._to_mercury(times, receiver))
        guess_s = norm(centre - receiver.anchor - receiver.remainder) / SPEED_OF_LIGHT
        down = self._solve(
            lambda seconds: (receiver, self._orbiter(orbit, times, shift - seconds)), guess_s, True
        )
        bounce = shift - down.seconds
        up = self._solve(
            lambda seconds: (self._station(times, bounce - seconds), down.orbiter),
            down.seconds,
            False,
        )
        fine_m = down.fine_m + up.fine_m
        if self.corrections.station_clock:
            clock = self.ground.tdb_minus_tt
            drift_s = clock(times, shift) - clock(times, bounce - up.seconds)
            fine_m = fine_m - SPEED_OF_LIGHT * drift_s[:, 0]
        return RoundTrips(down.coarse_m + up.coarse_m, fine_m, times + bounce, up, down)

    def _to_mercury(self, times: Array, station: LinkEnd) -> Array:
        line = self.ephemeris.mercury.position(times) - station.anchor - station.remainder
        return norm(line) / SPEED_OF_LIGHT

    def _solve(
        self, ends: Callable[[Array], tuple[LinkEnd, LinkEnd]], seconds: Array, downward: bool
    ) -> Leg:
        """Two Newton steps on the sender's time, from a guess within a second."""
        for _ in range(2):
            station, orbiter = ends(seconds)
            coarse_m, fine_m, direction = _distance(station, orbiter)
            if self.corrections.shapiro:
                fine_m += _shapiro_m(
                    norm(station.from_sun), norm(orbiter.from_sun), coarse_m + fine_m
                )
            sender_velocity = -orbiter.velocity if downward else station.velocity
            closing = dot(direction, sender_velocity)
            step_s = ((coarse_m - SPEED_OF_LIGHT * seconds) + fine_m) / (SPEED_OF_LIGHT - closing)
            seconds = seconds + step_s
        return Leg(coarse_m, fine_m + closing * step_s, direction, station, orbiter)

    def _station(self, times: Array, shift: Array | float) -> LinkEnd:
        earth, site = self.ephemeris.earth, self.ground.geocentric
        anchor, remainder = earth.split_position(times, shift)
        remainder += site(times, shift)
        velocity = earth.velocity(times, shift) + site.derivative(times, shift)
        return LinkEnd(
            anchor, remainder, velocity, anchor + remainder - self.ephemeris.sun(times, shift)
        )

    def _orbiter(self, orbit: Callable[[Array], States], times: Array, shift: Array) -> LinkEnd:
        mercury = self.ephemeris.mercury
        anchor, remainder = mercury.split_position(times, shift)
        velocity = mercury.velocity(times, shift)
        from_sun = anchor + remainder - self.ephemeris.sun(times, shift)
        states = orbit(times + shift)
        position = states.positions
        if self.corrections.frame_scaling:
            position = to_barycentric_scale(position, from_sun, velocity)
        return LinkEnd(
            anchor, remainder + position, velocity + states.velocities, from_sun + position
        )


def _distance(station: LinkEnd, orbiter: LinkEnd) -> tuple[Array, Array, Array]:
    lattice, remainder = orbiter.anchor - station.anchor, orbiter.remainder - station.remainder
    line = lattice + remainder
    rounded = norm(line)
    coarse = LATTICE_M * np.round(rounded / LATTICE_M)
    # d − c = (d² − c²) / (d + c), where the large part of the numerator has no rounding.
    excess = (dot(lattice, lattice) - coarse**2) + dot(lattice + line, remainder)
    return coarse, excess / (rounded + coarse), line / rounded[:, None]


def _shapiro_m(first_radius: Array, second_radius: Array, distance: Array) -> Array:
    """The Sun's delay with its bending term (Iess et al. 2021, eq. 16), for γ = 1."""
    radii = first_radius + second_radius + _SUN_SCHWARZSCHILD_RADIUS
    return _SUN_SCHWARZSCHILD_RADIUS * np.log((radii + distance) / (radii - distance))
