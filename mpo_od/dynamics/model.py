"""The equations of motion: which forces act, chosen by name."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Annotated, Literal, get_args

from pydantic import BeforeValidator, Field

from mpo_od.dynamics.forces.base import Force
from mpo_od.dynamics.forces.gravity import Gravity
from mpo_od.dynamics.forces.radiation import PlanetaryRadiation, SolarRadiation
from mpo_od.dynamics.forces.relativity import DeSitter, LenseThirring, Schwarzschild
from mpo_od.dynamics.forces.third_bodies import ThirdBodies
from mpo_od.dynamics.forces.tide import SolarTide
from mpo_od.environment.ephemeris import Ephemeris
from mpo_od.environment.gravity_field import GravityField, TideSystem
from mpo_od.environment.rotation import IAU_2015, RotationModel, named_rotation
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

DEFAULT_K2 = 0.451  # HgM005 (Mazarico et al. 2014)


class RotationSettings(Settings):
    """A rotation model of one's own. What it leaves out is as in IAU 2015."""

    pole_ra_deg: float = Field(IAU_2015.pole_ra_deg, ge=0, le=360)
    pole_dec_deg: float = Field(IAU_2015.pole_dec_deg, ge=-90, le=90)
    meridian_deg: float = Field(IAU_2015.meridian_deg, ge=-360, le=360)
    spin_deg_day: float = Field(IAU_2015.spin_deg_day, ge=6, le=6.3)
    librations_deg: tuple[float, ...] = Field(IAU_2015.librations_deg, max_length=20)

    def model(self) -> RotationModel:
        return replace(IAU_2015, name="custom", **self.model_dump())


def _rotation(value: object) -> object:
    if isinstance(value, str):
        return "kernels" if value.lower() == "kernels" else named_rotation(value).name
    return value


class DynamicsSettings(Settings):
    forces: tuple[ForceName, ...] = FORCE_NAMES
    k2: float | None = Field(None, ge=0, le=1.5)
    """By default the field's own, or else `DEFAULT_K2`."""
    k2_imag: float = Field(0.0, ge=-1, le=1)
    rotation: Annotated[RotationSettings | str | None, BeforeValidator(_rotation)] = None
    """In place of the field's own: a name, a table, or `kernels` for the user's PCK."""
    tide_system: TideSystem | None = None
    corrected_planets: bool = False
    """Mercury and the Earth follow the parameters of `planets`. Otherwise γ acts only on light."""

    def love_number(self, field: GravityField) -> complex:
        known = (k2 for k2 in (self.k2, field.k2) if k2 is not None)
        return complex(next(known, DEFAULT_K2), self.k2_imag)


@dataclass(frozen=True)
class ForceContext:
    """All that a named force may be built from."""

    ephemeris: Ephemeris
    field: GravityField
    k2: complex
    spacecraft: Spacecraft
    attitude: Attitude
    radiation_scale: float = 1.0
    estimated_degree: int | None = None


_BUILDERS: dict[ForceName, Callable[[ForceContext], Force]] = {
    "gravity": lambda c: Gravity(c.field, c.ephemeris.epoch, c.estimated_degree),
    "sun": lambda c: ThirdBodies.sun(c.ephemeris),
    "planets": lambda c: ThirdBodies.planets(c.ephemeris),
    "tide": lambda c: SolarTide(c.ephemeris, c.field, c.k2),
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
