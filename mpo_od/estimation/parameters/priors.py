"""A priori sigmas: each parameter's own, unless `estimation.priors` gives another."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np
from pydantic import ConfigDict, Field, create_model

from mpo_od.constants import GM_SUN, YEAR
from mpo_od.estimation.parameters.catalogue import built_in_parameters
from mpo_od.modelling.parameters import Parameter, look_up, matches_any, names_of
from mpo_od.numerics.arrays import Array
from mpo_od.settings import Settings

Sigma = Annotated[float, Field(ge=1e-40, le=1e20)]

# Keys that stand for groups of parameters: their patterns, and the sigma as factor × key ** power.
# Any parameter can be named directly, so this list never has to grow.
_GROUPS: dict[str, tuple[str, float, int]] = {
    "position_m": ("state.[xyz]", 1, 1),
    "velocity_m_s": ("state.v?", 1, 1),
    "bias_m_s2": ("bias", 1, 1),
    "desaturation_m_s": ("desaturation.*.[xyz]", 1, 1),
    "radiation_scale": ("radiation.scale", 1, 1),
    "empirical_m_s2": ("empirical", 1, 1),
    "scale": ("scale", 1, 1),
    "drift_m_s3": ("drift", 1, 1),
    "thermal_orbit_m_s2": ("thermal_orbit", 1, 1),
    "thermal_mercury_m_s2": ("thermal_mercury", 1, 1),
    "troposphere": ("troposphere", 1, 1),
    "three_way_bias_m_s": ("three_way_bias", 1, 1),
    "range_bias_m": ("range_bias", 1, 1),
    "k2": ("tide", 1, 1),
    "pole_rad": ("rotation.pole_*", 1, 1),
    "spin_rad_s": ("rotation.spin_rate", 1, 1),
    "libration_rad": ("rotation.libration", 1, 1),
    "planet_position_m": ("mercury.[xyz] earth.[xyz]", 1, 1),
    "planet_velocity_m_s": ("mercury.v? earth.v?", 1, 1),
    "ppn": ("ppn", 1, 1),
    "sun_j2": ("sun.j2", 1, 1),
    "sun_gm_share": ("sun.GM", GM_SUN, 1),
    "sun_gm_rate_per_year": ("sun.GM_rate", 1 / YEAR, 1),
    "graviton_m": ("graviton", 1, -2),
}


@cache
def _key_of() -> dict[str, str]:
    """By the declared name of a built-in parameter."""
    return {
        one.name: key
        for key, (patterns, _, _) in _GROUPS.items()
        for one in built_in_parameters()
        if matches_any(one.name, patterns.split())
    }


@cache
def _group_of(name: str) -> str | None:
    """Of a parameter as an arc names it. A burn has its sigma already, perhaps from its log."""
    keys = (_key_of().get(one.name) for one in built_in_parameters() if one.may_match(name))
    return next((key for key in keys if key != "desaturation_m_s"), None)


def _default(key: str) -> float:
    _, factor, power = _GROUPS[key]
    sigma = next(one.sigma for one in built_in_parameters() if _key_of().get(one.name) == key)
    return float(f"{(sigma / factor) ** (1 / power):.12g}")


class PriorSigmas(Settings):
    """One sigma, by a group's key or by a parameter's name. A name comes first."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Sigma]

    @property
    def by_name(self) -> dict[str, float]:
        return self.__pydantic_extra__ or {}

    if TYPE_CHECKING:
        desaturation_m_s: float = 0.0

    def applied_to(self, parameter: Parameter) -> Parameter:
        sigma = look_up(parameter.name, self.by_name)
        if sigma is None and (key := _group_of(parameter.name)):
            _, factor, power = _GROUPS[key]
            sigma = factor * getattr(self, key) ** power
        return parameter if sigma is None else replace(parameter, sigma=sigma)


if not TYPE_CHECKING:
    PriorSigmas = create_model(
        "PriorSigmas",
        __base__=PriorSigmas,
        __module__=__name__,
        **{key: (Sigma, _default(key)) for key in _GROUPS},
    )


@dataclass(frozen=True)
class Prior:
    """What was known before the data. An infinite sigma means that nothing was."""

    names: tuple[str, ...]
    values: Array
    sigmas: Array

    @classmethod
    def of(cls, parameters: Sequence[Parameter]) -> Self:
        values, sigmas = (
            np.array([(one.value, one.sigma) for one in parameters], dtype=float).reshape(-1, 2).T
        )
        return cls(names_of(parameters), values, sigmas)
