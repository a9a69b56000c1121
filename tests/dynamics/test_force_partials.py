"""One test of each kind serves every force."""

from dataclasses import replace

import numpy as np
import pytest

import mpo_od
from mpo_od.dynamics.forces.measured import BodyAcceleration
from mpo_od.dynamics.model import FORCE_NAMES, ForceContext, build_forces
from mpo_od.environment.ephemeris import Ephemeris
from mpo_od.environment.gravity_field import parameter_names
from mpo_od.simulation.synthetic_field import synthetic_field
from mpo_od.spacecraft.attitude import NadirAttitude, RecordedAttitude
from mpo_od.spacecraft.plates import Spacecraft

from support import EPOCH, STATE, relative_error

FIELD = synthetic_field(7)
CONTEXT = ForceContext(
    Ephemeris(EPOCH, 9000.0), FIELD, 0.45 - 0.1j, Spacecraft(), NadirAttitude(), 1.1
)
STATES = mpo_od.propagate(STATE, EPOCH, 9000, FIELD).states(np.arange(0.0, 9000, 450))
TELEMETRY = RecordedAttitude.from_matrices(STATES.times, CONTEXT.attitude.body_to_icrf(STATES))
NAMES = [*FORCE_NAMES, "bias"]


def force(name, parameter=None, step=0.0):
    """The force, with one parameter changed."""
    if name == "bias":
        return BodyAcceleration(
            TELEMETRY,
            ("bias.x", "bias.y", "bias.z"),
            1e-8 + step * np.array([parameter == f"bias.{a}" for a in "xyz"]),
        )
    field = FIELD.with_parameters(
        FIELD.parameter_values() + step * (np.array(parameter_names(7)) == parameter)
    )
    context = replace(
        CONTEXT,
        field=field,
        k2=CONTEXT.k2 + step * {"tide.k2_real": 1, "tide.k2_imag": 1j}.get(parameter, 0),
        radiation_scale=CONTEXT.radiation_scale + step * (parameter == "radiation.scale"),
    )
    return build_forces([name], context)[-1]


def differences(subject, part, step):
    def at(offset):
        return subject.acceleration(replace(STATES, **{part: getattr(STATES, part) + offset}))

    return np.stack([(at(axis) - at(-axis)) / (2 * step) for axis in step * np.eye(3)], axis=-1)


@pytest.mark.parametrize("name", NAMES)
def test_position_gradient(name):
    subject = force(name)
    acceleration, gradient = subject.linearise(STATES)
    np.testing.assert_array_equal(acceleration, subject.acceleration(STATES))
    numerical = differences(subject, "positions", {"sun": 1e4, "planets": 1e5}.get(name, 30.0))
    if gradient is None:
        assert np.linalg.norm(numerical) < 1e-6 * np.linalg.norm(
            force("gravity").linearise(STATES)[1]
        )
    else:
        assert relative_error(gradient, numerical) < (1e-8 if name == "gravity" else 1e-6)


@pytest.mark.parametrize("name", NAMES)
def test_the_velocity_gradient_is_too_weak_to_carry(name):
    mean_motion = 7.4e-4
    assert np.abs(differences(force(name), "velocities", 1.0)).max() < 1e-6 * mean_motion


@pytest.mark.parametrize("name", NAMES)
def test_parameter_partials(name):
    partials = force(name).partials(STATES)
    assert partials.shape == (len(STATES), 3, len(force(name).parameters))
    for column, parameter in enumerate(force(name).parameters):
        step = 1e9 if parameter == "gravity.GM" else 1e-4
        more, less = (force(name, parameter, sign * step).acceleration(STATES) for sign in (1, -1))
        assert relative_error(partials[:, :, column], (more - less) / (2 * step)) < 1e-8, parameter
