"""Corrections to DE440's Mercury and Earth-Moon barycentre, by their variational equations.

Each parameter is a departure from DE440 and general relativity, and is small enough to act
linearly (Iess et al. 2021, section 10.1).
"""

from dataclasses import dataclass
from functools import lru_cache

import erfa
import numpy as np

from mpo_od.constants import DAY, GM_MERCURY, GM_PLANETS, GM_SUN, SPEED_OF_LIGHT, SUN_RADIUS
from mpo_od.dynamics.forces.gravity import point_mass
from mpo_od.environment import kernels
from mpo_od.environment.time import Epoch
from mpo_od.environment.timeline import Timeline
from mpo_od.numerics.arrays import Array, dot, norm, unit
from mpo_od.numerics.gauss import gauss_rule
from mpo_od.numerics.linear_motion import linear_motion
from mpo_od.numerics.piecewise import Piecewise

PLANET_STATES = tuple(
    f"{body}.{part}" for body in ("mercury", "earth") for part in ("x", "y", "z", "vx", "vy", "vz")
)
"""Barycentric, in the axes of the ecliptic, at the reference epoch."""
GAMMA, BETA, ETA, ALPHA1, ALPHA2 = PPN = tuple(
    f"ppn.{name}" for name in ("gamma", "beta", "eta", "alpha1", "alpha2")
)
SUN_J2, SUN_GM, SUN_GM_RATE = "sun.j2", "sun.GM", "sun.GM_rate"
GRAVITON = "graviton.inverse_square_wavelength"
THEORY = (*PPN, SUN_J2, SUN_GM, SUN_GM_RATE, GRAVITON)
PLANET_PARAMETERS = PLANET_STATES + THEORY

SUN_POLE = erfa.s2c(np.radians(286.13), np.radians(63.87))
PREFERRED_FRAME_M_S = 370e3 * erfa.s2c(np.radians(168.0), np.radians(-7.0))
"""The solar system's velocity through the microwave background."""
SELF_ENERGY = {kernels.SUN: -3.52e-6, kernels.MERCURY: -6e-11, kernels.EARTH_MOON: -4.6e-10}
"""Gravitational, over the rest energy."""
FROM_ECLIPTIC = erfa.rx(-np.radians(84381.448 / 3600), np.eye(3))

_BODIES = {kernels.MERCURY: GM_MERCURY, kernels.EARTH_MOON: GM_PLANETS[kernels.EARTH_MOON]}
_STEP_S, _NODES, _MARGIN_S = 4 * DAY, 10, DAY / 4


@dataclass(frozen=True)
class PlanetPartials:
    epoch: Epoch
    table: Piecewise
    """Heliocentric positions by `PLANET_PARAMETERS`, flattened from (2, 3, parameters)."""

    def mercury(self, epoch: Epoch, times: Array) -> Array:
        """Shape (times, 3, parameters)."""
        return self._body(0)(times + (epoch - self.epoch)).reshape(len(times), 3, -1)

    def earth(self, epoch: Epoch, times: Array) -> Array:
        return self._body(1)(times + (epoch - self.epoch)).reshape(len(times), 3, -1)

    def _body(self, number: int) -> Piecewise:
        return Piecewise(self.table.breaks, np.split(self.table.coefficients, 2, axis=1)[number])


@lru_cache(maxsize=2)
def planet_partials(timeline: Timeline) -> PlanetPartials:
    epoch = timeline.reference
    first = timeline.start - epoch - _MARGIN_S
    last = timeline.start - epoch + timeline.duration_s + _MARGIN_S
    breaks = _STEP_S * np.arange(
        min(np.floor(first / _STEP_S), 0), max(np.ceil(last / _STEP_S), 0) + 1
    )
    times = gauss_rule(_NODES).times(breaks[:-1], breaks[1:]).ravel()
    gms = _BODIES | GM_PLANETS
    states = {body: kernels.states(body, kernels.SUN, epoch, times) for body in gms}
    pulls = {
        body: point_mass(gm, states[body][:, :3]) for body, gm in gms.items()
    }  # opposite to that on the Sun
    sun_acceleration = -np.sum([pull for pull, _ in pulls.values()], axis=0)
    gradients = np.zeros((len(times), 2, 3, 2, 3))
    forcing = np.zeros((len(times), 2, 3, len(PLANET_PARAMETERS)))
    for k, body in enumerate(_BODIES):
        position, velocity = states[body][:, :3], states[body][:, 3:]
        gradients[:, k, :, k] = point_mass(GM_SUN + gms[body], position)[1]
        for other in (other for other in gms if other != body):
            between = point_mass(gms[other], position - states[other][:, :3])[1]
            gradients[:, k, :, k] += between
            if other in _BODIES:
                gradients[:, k, :, 1 - k] = pulls[other][1] - between
        by_name = theory_partials(times, position, velocity)
        by_name[ETA] = (
            SELF_ENERGY[body] * point_mass(GM_SUN, position)[0]
            - SELF_ENERGY[kernels.SUN] * sun_acceleration
        )
        forcing[:, k, :, len(PLANET_STATES) :] = np.stack(
            [by_name[name] for name in THEORY], axis=-1
        )
    shape = (len(breaks) - 1, _NODES, 6, -1)
    return PlanetPartials(
        epoch,
        linear_motion(
            breaks, gradients.reshape(shape), forcing.reshape(shape), _first_partials(epoch)
        ),
    )


def theory_partials(times: Array, r: Array, v: Array) -> dict[str, Array]:
    """Of a planet's acceleration toward the Sun. Times are from the reference epoch."""
    distance, up = norm(r)[:, None], unit(r)
    pull, w = GM_SUN / distance**2, PREFERRED_FRAME_M_S
    relativistic, climbing = pull / SPEED_OF_LIGHT**2, dot(up, v)[:, None]
    potential, latitude, along_w = GM_SUN / distance, (up @ SUN_POLE)[:, None], (up @ w)[:, None]
    return {
        GAMMA: relativistic * ((2 * potential - dot(v, v)[:, None]) * up + 2 * climbing * v),
        BETA: relativistic * 2 * potential * up,
        # From the Lagrangian GM / (2 c² r) [(α2 − α1) w·z − α2 (r̂·w)(r̂·z)], with z = w + v
        ALPHA1: 0.5 * relativistic * ((w @ w + v @ w)[:, None] * up - climbing * w),
        ALPHA2: 0.5 * relativistic * ((3 * along_w**2 - w @ w) * up - 2 * along_w * w),
        SUN_J2: 1.5
        * pull
        * (SUN_RADIUS / distance) ** 2
        * ((5 * latitude**2 - 1) * up - 2 * latitude * SUN_POLE),
        SUN_GM: -up / distance**2,
        SUN_GM_RATE: -pull * times[:, None] * up,
        GRAVITON: 0.5 * GM_SUN * up,
    }


def _first_partials(epoch: Epoch) -> Array:
    """Heliocentric positions, then velocities. η and the Sun's GM move the Sun's own state."""
    sun = kernels.states(kernels.SUN, kernels.BARYCENTRE, epoch, np.array(0.0)).reshape(2, 1, 3)
    partials = np.zeros((2, 2, 3, len(PLANET_PARAMETERS)))
    for body in range(2):
        for part in range(2):
            partials[part, body, :, 6 * body + 3 * part : 6 * body + 3 * part + 3] = FROM_ECLIPTIC
    partials[..., PLANET_PARAMETERS.index(ETA)] = -SELF_ENERGY[kernels.SUN] * sun
    partials[..., PLANET_PARAMETERS.index(SUN_GM)] = sun / GM_SUN
    return partials.reshape(2, 6, -1)
