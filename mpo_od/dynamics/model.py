"""The equations of motion: which forces act, chosen by name."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal, get_args

from pydantic import Field

from mpo_od.dynamics.forces.base import Force
from mpo_od.dynamics.forces.gravity import Gravity
from mpo_od.dynamics.forces.radiation import PlanetaryRadiation, SolarRadiation
from mpo_od.dynamics.forces.relativity import DeSitter, LenseThirring, Schwarzschild
from mpo_od.dynamics.forces.third_bodies import ThirdBodies
from mpo_od.dynamics.forces.tide import SolarTide
from mpo_od.environment.ephemeris import Ephemeris
from mpo_od.environment.gravity_field import GravityField
from mpo_od.settings import Settings
from mpo_od.spacecraft.attitude import Attitude
from mpo_od.spacecraft.plates import Spacecraft

ForceName = Literal[
    "gravity",
    "sun",
    "planets",
    "tide",
    "schwarzschild",
    "lense-thirring",
    "de-sitter",
    "solar-radiation",
    "planetary-radiation",
]
FORCE_NAMES: tuple[ForceName, ...] = get_args(ForceName)


class DynamicsSettings(Settings):
    forces: tuple[ForceName, ...] = FORCE_NAMES
    k2: float = Field(0.451, ge=0, le=1.5)  # HgM005 (Mazarico et al. 2014)


@dataclass(frozen=True)
class ForceContext:
    """All that a named force may be built from."""

    ephemeris: Ephemeris
    field: GravityField
    k2: float
    spacecraft: Spacecraft
    attitude: Attitude
    radiation_scale: float = 1.0


_BUILDERS: dict[ForceName, Callable[[ForceContext], Force]] = {
    "gravity": lambda c: Gravity(c.field, c.ephemeris.epoch),
    "sun": lambda c: ThirdBodies.sun(c.ephemeris),
    "planets": lambda c: ThirdBodies.planets(c.ephemeris),
    "tide": lambda c: SolarTide(c.ephemeris, c.field.radius_m, c.k2),
    "schwarzschild": lambda c: Schwarzschild(c.field.gm_m3_s2),
    "lense-thirring": lambda c: LenseThirring(c.field, c.ephemeris.epoch),
    "de-sitter": lambda c: DeSitter(c.ephemeris),
    "solar-radiation": lambda c: SolarRadiation(
        c.ephemeris, c.spacecraft, c.attitude, c.radiation_scale
    ),
    "planetary-radiation": lambda c: PlanetaryRadiation(
        c.ephemeris, c.spacecraft, c.attitude, c.radiation_scale
    ),
}

SENSED_FORCES: frozenset[ForceName] = frozenset({"solar-radiation", "planetary-radiation"})
"""The forces that an accelerometer feels."""


def build_forces(names: Iterable[ForceName], context: ForceContext) -> tuple[Force, ...]:
    """Each named force once. Gravity, without which there is no orbit, always acts."""
    wanted = {"gravity", *names}
    return tuple(build(context) for name, build in _BUILDERS.items() if name in wanted)
