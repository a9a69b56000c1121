"""A station over one arc: where it is, where its zenith points, and how its clock runs."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from mpo_od.constants import GM_MOON, GM_SUN, HOUR, L_C, SPEED_OF_LIGHT
from mpo_od.environment.ephemeris import Ephemeris
from mpo_od.environment.stations import Station
from mpo_od.environment.time import tdb_minus_tt
from mpo_od.numerics.arrays import Array, dot, norm, rotate
from mpo_od.numerics.piecewise import Piecewise
from mpo_od.settings import Settings
from mpo_od.tracking.earth_tides import ocean_loading_m, pole_tide_m, resonant_tide_m, solid_tide_m


class EarthSettings(Settings):
    """Unless it is set, each effect is on in a fit and off in a simulation."""

    troposphere: bool | None = None
    solid_tides: bool | None = None
    plate_motion: bool | None = None
    pole_tide: bool | None = None
    """This and `resonant_tide` follow `solid_tides` unless they are set."""
    resonant_tide: bool | None = None
    orientation: Literal["measured", "long-term"] = "measured"
    """Where the user's own files give none."""

    def resolved(self, real: bool) -> "EarthSettings":
        """With each effect on or off. `real` is what holds for those that are not set."""
        tides = real if self.solid_tides is None else self.solid_tides
        unset = (name for name, wanted in self if wanted is None)
        return self.model_copy(
            update={name: tides if name.endswith("_tide") else real for name in unset}
        )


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
        settings: EarthSettings | None = None,
        frame_scaling: bool = True,
    ) -> Self:
        settings, epoch = (settings or EarthSettings()).resolved(False), ephemeris.epoch
        station = station.drifted_to(epoch) if settings.plate_motion else station
        breaks, times, orientation = ephemeris.earth_orientation
        site, flat, earth = np.array(station.itrf_m), times.ravel(), ephemeris.earth
        axes, seconds = orientation.matrices.reshape(-1, 3, 3), epoch.since_j2000(flat)
        places = np.tile(site, (len(flat), 1))
        if settings.pole_tide:
            places += pole_tide_m(station, seconds[len(flat) // 2], axes[len(flat) // 2])
        if settings.resonant_tide:
            places += resonant_tide_m(station, seconds)
        if station.ocean_loading:
            places += ocean_loading_m(station, seconds)
        positions, from_sun = rotate(axes, places), earth.position(flat) - ephemeris.sun(flat)
        if settings.solid_tides:
            lunar = solid_tide_m(positions, ephemeris.moon_from_earth(flat), GM_MOON)
            positions = positions + lunar + solid_tide_m(positions, -from_sun, GM_SUN)
        if frame_scaling:
            positions = to_barycentric_scale(positions, from_sun, earth.velocity(flat), L_C)
        # The clock's daily term is only 2 µs, and its series is slow to sum: few nodes suffice.
        clock_breaks, clock_times = ephemeris.grid(30 * HOUR, nodes=18)
        clock = tdb_minus_tt(epoch.since_j2000(clock_times), site)
        return cls(
            station,
            Piecewise.through_points(breaks, times, positions.reshape(*times.shape, 3)),
            Piecewise.through_points(breaks, times, orientation.matrices @ station.zenith),
            Piecewise.through_points(clock_breaks, clock_times, clock[:, :, None]),
        )


def to_barycentric_scale(
    positions: Array, planet_from_sun: Array, planet_velocity: Array, rate_offset: float = 0.0
) -> Array:
    """Planet-centred positions as the barycentric frame measures them (Moyer 2000, eq. 4-10)."""
    shrinking = GM_SUN / (SPEED_OF_LIGHT**2 * norm(planet_from_sun)) + rate_offset
    contraction = dot(planet_velocity, positions) / (2 * SPEED_OF_LIGHT**2)
    return positions - shrinking[:, None] * positions - contraction[:, None] * planet_velocity
