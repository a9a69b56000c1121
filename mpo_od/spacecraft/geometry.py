"""Where the accelerometer's sensors and the antenna are (Iess et al. 2021, section 7).

Positions are in the spacecraft's axes, from ISA's vertex. The orbit is that of the vertex, so the
centre of mass does not have to be known.
"""

from functools import cached_property
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from mpo_od.numerics.arrays import Array, norm, rotate, rotate_back, unit
from mpo_od.settings import Settings

Length = Annotated[float, Field(ge=-100, le=100)]
Place = tuple[Length, Length, Length]


class Sensors(Settings):
    """The three sensing elements, which read about along X, Y and Z."""

    # From the structure kernel of the ESA SPICE Service
    positions_m: tuple[Place, Place, Place] = (
        (-0.023, 0.091, 0.0),
        (0.0, 0.0, 0.0),
        (0.0, -0.084, 0.0),
    )
    axes: tuple[Place, Place, Place] = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))

    @model_validator(mode="after")
    def _check(self) -> Self:
        axes = np.array(self.axes)
        if not (np.diag(axes) > 0.9 * norm(axes)).all():
            raise ValueError("the axes must lie within 25° of X, Y and Z")
        return self

    @cached_property
    def from_body(self) -> Array:
        """Turns a vector into what the sensors read of it."""
        return unit(np.array(self.axes))

    @cached_property
    def to_body(self) -> Array:
        return np.linalg.inv(self.from_body)

    def felt(self, per_metre: Array, origin_m: Array | float = 0.0) -> Array:
        """What each sensor reads of accelerations that grow with the distance from `origin_m`."""
        return np.einsum(
            "si,tij,sj->ts", self.from_body, per_metre, np.array(self.positions_m) - origin_m
        )


class Antenna(Settings):
    """A dish on two axes, which always faces the station. The defaults are representative."""

    pivot_m: Place = (1.6, 0.2, -1.1)
    axis: Place = (-0.68, 0.0, 0.73)
    """The first axis, which is fixed in the spacecraft."""
    axis_offset_m: Length = 0.12
    """From the first axis to the second, toward the station."""
    boresight_m: Length = 0.62
    """From the second axis to the phase centre."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not any(self.axis):
            raise ValueError("the axis must not be zero")
        return self

    def schulte_vectors(self, body_to_icrf: Array, to_station: Array) -> Array:
        """From the vertex to the phase centre, in ICRF axes."""
        boresight, axis = rotate_back(body_to_icrf, to_station), unit(np.array(self.axis))
        aside = boresight - np.outer(boresight @ axis, axis)
        aside /= np.maximum(norm(aside), 1e-12)[:, None]
        return rotate(
            body_to_icrf, self.pivot_m + self.axis_offset_m * aside + self.boresight_m * boresight
        )


def turning_accelerations(times: Array, body_to_icrf: Array) -> Array:
    """Matrices that give ω × (ω × r) + ω̇ × r in body axes, as means between evenly
    spaced times.
    """
    second = np.diff(body_to_icrf, 2, axis=0) / (times[1] - times[0]) ** 2
    # A second difference is a mean over two steps; this narrows it to one.
    second[1:-1] -= np.diff(second, 2, axis=0) / 24
    second = np.concatenate([2 * second[:1] - second[1:2], second, 2 * second[-1:] - second[-2:-1]])
    return body_to_icrf.transpose(0, 2, 1) @ second
