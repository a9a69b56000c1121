"""The global parameters beside the field: where they start, and what they change."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mpo_od.constants import GM_SUN, YEAR
from mpo_od.dynamics import planets
from mpo_od.environment.gravity_field import GravityField
from mpo_od.environment.rotation import ROTATION_PARAMETERS
from mpo_od.environment.time import Epoch
from mpo_od.estimation.parameters import LOVE_NUMBERS, Priors, pick, priors_of
from mpo_od.estimation.setup import Setup


def global_priors(setup: Setup, field: GravityField) -> Priors:
    """Of every optional one, whether or not it is estimated. `field` is the starting field."""
    sigmas, k2 = setup.settings.priors, setup.dynamics.love_number(field)
    rotation_sigmas = (sigmas.pole_rad, sigmas.pole_rad, sigmas.spin_rad_s, sigmas.libration_rad)
    state_sigmas = 2 * (3 * [sigmas.planet_position_m] + 3 * [sigmas.planet_velocity_m_s])
    return (
        priors_of(LOVE_NUMBERS, [k2.real, k2.imag], sigmas.k2)
        | priors_of(ROTATION_PARAMETERS, field.rotation.parameter_values(), rotation_sigmas)
        | priors_of(planets.PLANET_STATES, 0.0, state_sigmas)
        | priors_of(planets.PPN, [1.0, 1.0, 0.0, 0.0, 0.0], sigmas.ppn)
        | priors_of(
            (planets.SUN_J2, planets.SUN_GM, planets.SUN_GM_RATE, planets.GRAVITON),
            0.0,
            (
                sigmas.sun_j2,
                sigmas.sun_gm_share * GM_SUN,
                sigmas.sun_gm_rate_per_year / YEAR,
                sigmas.graviton_m**-2,
            ),
        )
    )


def turned(field: GravityField, values: Mapping[str, float], reference: Epoch) -> GravityField:
    """The field with those of its rotation's parameters that `values` has."""
    nominal = field.rotation.parameter_values()
    wanted = pick(
        dict(zip(ROTATION_PARAMETERS, nominal, strict=True)) | dict(values), ROTATION_PARAMETERS
    )
    if np.array_equal(wanted, nominal):
        return field
    return replace(field, rotation=field.rotation.with_parameters(wanted, reference))
