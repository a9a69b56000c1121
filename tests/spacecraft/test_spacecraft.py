import numpy as np
import pytest

import mpo_od
from mpo_od.constants import SPEED_OF_LIGHT
from mpo_od.environment.ephemeris import Ephemeris
from mpo_od.environment.orbit import States
from mpo_od.numerics.arrays import unit
from mpo_od.simulation.synthetic_field import synthetic_field
from mpo_od.spacecraft.attitude import NadirAttitude, RecordedAttitude
from mpo_od.spacecraft.plates import Plate, Spacecraft

from support import EPOCH, STATE


def push(sun, specular=0.0, diffuse=0.0, band=0, **plate):
    shares = dict.fromkeys(["specular", "diffuse", "specular_infrared", "diffuse_infrared"], 0.0)
    suffix = ["", "_infrared"][band]
    shares |= {f"specular{suffix}": specular, f"diffuse{suffix}": diffuse}
    craft = Spacecraft(mass_kg=1, plates=[Plate(area_m2=1, direction=(0, 0, 2), **shares, **plate)])
    sun, light = np.array([sun], dtype=float), np.zeros((1, 2, 1))
    light[0, band] = SPEED_OF_LIGHT
    return craft.light_acceleration(sun, sun[:, :, None].copy(), light)[0]


@pytest.mark.parametrize("band", [0, 1])
def test_black_mirror_and_matt_plates(band):
    sun = [0.6, 0, 0.8]
    np.testing.assert_allclose(push(sun, band=band), [-0.48, 0, -0.64])
    np.testing.assert_allclose(push(sun, specular=1, band=band), [0, 0, -2 * 0.64], atol=1e-15)
    np.testing.assert_allclose(push(sun, diffuse=1, band=band), [-0.48, 0, -0.64 - 0.8 * 2 / 3])
    assert not push([0, 0, -1], band=band).any()


def test_the_array_turns_about_its_axis_toward_the_sun():
    np.testing.assert_allclose(
        push([0, 0.6, 0.8], 1, mount="array-front"), [0, -0.72, 0], atol=1e-15
    )
    assert not push([0, 0.6, 0.8], 1, mount="array-back").any()
    assert not push([0, 0, 1], 1, mount="array-front").any()


def test_over_a_mercury_year_z_is_nadir_and_y_keeps_to_the_suns_side():
    ephemeris = Ephemeris(EPOCH, 88 * 86400.0)
    attitude = NadirAttitude.facing_the_sun(ephemeris, STATE)
    times = np.arange(0.0, ephemeris.duration_s, 600)
    states = States(times, np.tile(STATE[:3], (len(times), 1)), np.tile(STATE[3:], (len(times), 1)))
    axes = attitude.body_to_icrf(states)
    assert len(attitude.flip_times) == 2
    np.testing.assert_allclose(np.linalg.det(axes), 1)
    np.testing.assert_allclose(axes[:, :, 2], -unit(states.positions))
    steady = np.abs(times[:, None] - attitude.flip_times).min(axis=1) > 900
    assert (np.sum(axes[:, :, 1] * ephemeris.sun_from_mercury(times), axis=1)[steady] > 0).all()


def test_telemetry_follows_the_law_through_a_flip():
    orbit = mpo_od.propagate(STATE, EPOCH, 9000, synthetic_field(2))
    law = NadirAttitude(True, (4000.0,))
    records, between = orbit.states(np.arange(5.0, 9000, 10)), orbit.states(np.arange(0.0, 9000, 7))
    recorded = RecordedAttitude.from_matrices(records.times, law.body_to_icrf(records))
    np.testing.assert_allclose(recorded.body_to_icrf(between), law.body_to_icrf(between), atol=1e-4)
