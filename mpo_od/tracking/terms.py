"""Small additions to a signal's path: the antenna's place, γ, and the planets' corrections."""

from collections.abc import Callable

import numpy as np

from mpo_od.dynamics.planets import GAMMA, PLANET_PARAMETERS, PlanetPartials
from mpo_od.environment.time import Epoch
from mpo_od.numerics.arrays import Array, dot, rotate, rotate_back
from mpo_od.spacecraft.geometry import Antenna
from mpo_od.tracking.light_time import Leg, Paths
from mpo_od.tracking.observables import KNOWN, PathTerm


def antenna_term(
    antenna: Antenna, attitude_at: Callable[[Array], Array], origin_m: Array | None = None
) -> PathTerm:
    """`origin_m` is the point whose orbit is given, if that is not the vertex."""

    def term(paths: Paths) -> dict[str, Array]:
        axes = attitude_at(paths.bounce_times)
        offsets = antenna.schulte_vectors(axes, -paths.down.direction)
        if origin_m is not None:
            offsets -= rotate(axes, origin_m)
        return {KNOWN: dot(paths.gradients, offsets)}

    return term


def gamma_term(paths: Paths) -> dict[str, Array]:
    """The Sun's delay goes as 1 + γ."""
    return {GAMMA: paths.summed(lambda leg: leg.shapiro_m) / 2}


def planets_term(partials: PlanetPartials, epoch: Epoch) -> PathTerm:
    def term(paths: Paths) -> dict[str, Array]:
        mercury = partials.mercury(epoch, paths.bounce_times)

        def lengths(leg: Leg) -> Array:
            return rotate_back(mercury - partials.earth(epoch, leg.station.times), leg.direction)

        return dict(zip(PLANET_PARAMETERS, np.transpose(paths.summed(lengths)), strict=True))

    return term
