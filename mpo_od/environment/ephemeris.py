"""Tables of the solar system over one arc. Times are TDB seconds from the arc's epoch."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mpo_od.constants import GM_PLANETS, HOUR
from mpo_od.environment import kernels
from mpo_od.environment.earth_orientation import ArcOrientation, EarthOrientation
from mpo_od.environment.time import Epoch
from mpo_od.numerics.arrays import Array
from mpo_od.numerics.gauss import gauss_rule
from mpo_od.numerics.piecewise import Piecewise

LATTICE_M = 2.0**16
"""Multiples of this length, up to 40 AU, can be subtracted, squared and summed with no rounding."""

_MARGIN_S = HOUR  # longer than any round trip to Mercury


@dataclass(frozen=True)
class BarycentricTrack:
    """A barycentric position as a lattice point and a small remainder.

    One double steps by 30 µm at 1 AU, which would swamp the change of range over a count.
    """

    anchors: Array
    remainder: Piecewise
    velocity: Piecewise

    def split_position(self, times: Array, shift: Array | float = 0.0) -> tuple[Array, Array]:
        return self.anchors[self.remainder.segments_of(times + shift)], self.remainder(times, shift)

    def position(self, times: Array) -> Array:
        anchor, remainder = self.split_position(times)
        return anchor + remainder


@dataclass(frozen=True)
class Ephemeris:
    """DE440 and the Earth's orientation in ICRF axes and SI. Each table is built on first use."""

    epoch: Epoch
    duration_s: float
    orientation: EarthOrientation | ArcOrientation = field(default_factory=EarthOrientation)

    def __post_init__(self) -> None:
        kernels.require_planets(self.epoch, self.duration_s)

    @cached_property
    def sun_from_mercury(self) -> Piecewise:
        return self._positions([kernels.SUN], kernels.MERCURY, nodes=8)

    @cached_property
    def planets_from_mercury(self) -> Piecewise:
        """Three components for each of `GM_PLANETS`. Their tides need only a few digits."""
        return self._positions(list(GM_PLANETS), kernels.MERCURY, nodes=4)

    @cached_property
    def sun(self) -> Piecewise:
        return self._positions([kernels.SUN], kernels.BARYCENTRE, nodes=4)

    @cached_property
    def moon_from_earth(self) -> Piecewise:
        return self._positions([kernels.MOON], kernels.EARTH, nodes=5)

    @cached_property
    def mercury(self) -> BarycentricTrack:
        return self._track(kernels.MERCURY)

    @cached_property
    def earth(self) -> BarycentricTrack:
        return self._track(kernels.EARTH)

    @cached_property
    def earth_orientation(self) -> tuple[Array, Array, ArcOrientation]:
        """Breaks, nodes, and the matrices from ITRF to ICRF axes at those nodes."""
        breaks, times = self.grid(4 * HOUR, nodes=11)
        return breaks, times, self.orientation.over(self.epoch, times)

    @cached_property
    def earth_axes(self) -> Piecewise:
        """Those matrices, flattened, at any time."""
        breaks, times, orientation = self.earth_orientation
        return Piecewise.through_points(
            breaks, times, orientation.matrices.reshape(*times.shape, 9)
        )

    def grid(self, segment_s: float, nodes: int) -> tuple[Array, Array]:
        """Breaks and nodes of a table, on whole seconds since J2000."""
        segments = math.ceil((self.duration_s + 2 * _MARGIN_S) / segment_s)
        breaks = np.round(np.linspace(-_MARGIN_S, self.duration_s + _MARGIN_S, segments + 1))
        times = np.round(gauss_rule(nodes).times(breaks[:-1], breaks[1:]))
        return breaks - self.epoch.fraction, times - self.epoch.fraction

    def _positions(self, bodies: list[int], observer: int, nodes: int) -> Piecewise:
        breaks, times = self.grid(30 * HOUR, nodes)
        positions = [own[..., :3] for own in kernels.states_of(bodies, observer, self.epoch, times)]
        return Piecewise.through_points(breaks, times, np.concatenate(positions, axis=-1))

    def _track(self, body: int) -> BarycentricTrack:
        # DE440's velocities carry no rounding that matters, so the position is their integral.
        breaks, times = self.grid(3 * HOUR, nodes=5)
        velocities = kernels.states(body, kernels.BARYCENTRE, self.epoch, times)[..., 3:]
        velocity = Piecewise.through_points(breaks, times, velocities)
        remainder = velocity.segment_integrals()
        offset = kernels.states(body, kernels.BARYCENTRE, self.epoch, breaks[0])[:3]
        anchor = np.zeros(3)
        anchors = []
        for segment, travel in enumerate(remainder.end_values()):
            step = LATTICE_M * np.round(offset / LATTICE_M)
            anchor, offset = anchor + step, offset - step
            anchors.append(anchor)
            remainder.coefficients[segment, :, 0] += offset
            offset = offset + travel
        return BarycentricTrack(np.array(anchors), remainder, velocity)
