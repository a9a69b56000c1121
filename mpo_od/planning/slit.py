"""Where a slit along the spacecraft's Y, looking along its Z, meets the surface."""

from dataclasses import dataclass
from typing import Self

import erfa
import numpy as np

from mpo_od.constants import HOUR
from mpo_od.numerics.arrays import Array, norm, rotate_back, unit
from mpo_od.planning.bodies import Body
from mpo_od.planning.flights import Flight

_MOMENT_S = 0.25


@dataclass(frozen=True)
class Slit:
    """In axes fixed in the planet, and SI. Points are NaN where the view misses it."""

    times: Array
    craft: Array
    axes: Array
    """Its columns are the spacecraft's."""
    sun: Array
    boresight: Array
    velocity: Array
    """Of the boresight over the ground."""

    @classmethod
    def at(cls, times: Array, flight: Flight, body: Body) -> Self:
        def view(times: Array) -> tuple[Array, Array, Array, Array]:
            states, to_icrf = flight.states(times), body.to_icrf(times)
            craft = rotate_back(to_icrf, states.positions)
            axes = to_icrf.transpose(0, 2, 1) @ flight.attitude(states)
            return (
                craft,
                axes,
                rotate_back(to_icrf, body.sun(times)),
                body.intercepts(craft, axes[:, :, 2]),
            )

        craft, axes, sun, boresight = view(times)
        return cls(
            times, craft, axes, sun, boresight, (view(times + _MOMENT_S)[3] - boresight) / _MOMENT_S
        )

    @property
    def distance_m(self) -> Array:
        return norm(self.boresight - self.craft)

    def points(self, body: Body, along_rad: float, across_rad: float) -> Array:
        """Of the ray that is turned from the boresight toward X and toward Y."""
        return body.intercepts(self.craft, self.axes @ [np.tan(along_rad), np.tan(across_rad), 1.0])

    def incidences(self, body: Body) -> Array:
        return erfa.sepp(body.normals(self.boresight), self.sun)

    def table(self, body: Body, ifov_rad: float, fov_rad: float) -> dict[str, Array]:
        """The 25 quantities of Filacchione et al.'s Table IV, in their units."""

        def place(name: str, points: Array) -> dict[str, Array]:
            longitudes, latitudes = np.degrees(erfa.c2s(points))
            return {f"latitude_{name}_deg": latitudes, f"longitude_{name}_deg": longitudes}

        sides = ((1, 1), (1, -1), (-1, -1), (-1, 1))
        corners = [
            self.points(body, along * ifov_rad / 2, across * fov_rad / 2) for along, across in sides
        ]
        below = body.intercepts(self.craft, -unit(self.craft))
        to_craft = self.craft - self.boresight
        northward = np.subtract(
            *(erfa.c2s(self.boresight + sign * self.velocity / 2)[1] for sign in (1, -1))
        )
        return {
            "elapsed_h": self.times / HOUR,
            "distance_km": self.distance_m / 1e3,
            **place("boresight", self.boresight),
            "radius_km": norm(self.boresight) / 1e3,
            "phase_deg": np.degrees(erfa.sepp(to_craft, self.sun)),
            "incidence_deg": np.degrees(self.incidences(body)),
            "emission_deg": np.degrees(erfa.sepp(to_craft, body.normals(self.boresight))),
            **{
                key: value
                for k, corner in enumerate(corners, 1)
                for key, value in place(f"corner_{k}", corner).items()
            },
            **place("nadir", below),
            "speed_km_s": norm(self.velocity) / 1e3,
            "latitude_rate_deg_s": np.degrees(northward),
            "swath_along_deg": np.degrees(erfa.sepp(corners[0], corners[3])),
            "swath_across_deg": np.degrees(erfa.sepp(corners[0], corners[1])),
            "altitude_km": norm(self.craft - below) / 1e3,
            "sun_distance_km": norm(self.sun) / 1e3,
            "true_anomaly_deg": np.degrees(body.true_anomalies(self.times)),
        }
