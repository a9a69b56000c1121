"""Errors of where the stations are: in the Earth, and with the Earth."""

import numpy as np

from mpo_od.modelling.parameters import Values, vector
from mpo_od.numerics.arrays import Array, dot, rotate_back
from mpo_od.tracking.corrections.base import Departure
from mpo_od.tracking.light_time import Leg, Paths


class StationPosition(Departure):
    """Corrections to each station's place, in ITRF axes."""

    parameters = vector("station.{station}", 0.1, scope="global", unit="m", solve_for=False)

    def partials(self, paths: Paths, values: Values) -> Array:
        def on_leg(leg: Leg) -> Array:
            axes = self.arc.ephemeris.earth_axes(leg.station.times).reshape(-1, 3, 3)
            own = f"station.{leg.ground.station.key}"
            return np.column_stack(
                [
                    -dot(leg.direction, axes[:, :, "xyz".index(one.name[-1])])
                    * (one.name[:-2] == own)
                    for one in self.parameters
                ]
            )

        return paths.summed(on_leg)


class EarthRotation(Departure):
    """Small turns of the Earth about its own axes: polar motion, and about z an error of UT1."""

    parameters = vector("earth_orientation", 2e-9, unit="rad", solve_for=False, owner="station")

    def partials(self, paths: Paths, values: Values) -> Array:
        def on_leg(leg: Leg) -> Array:
            axes = self.arc.ephemeris.earth_axes(leg.station.times).reshape(-1, 3, 3)
            return rotate_back(axes, np.cross(leg.direction, leg.station.from_planet))

        return paths.summed(on_leg)
