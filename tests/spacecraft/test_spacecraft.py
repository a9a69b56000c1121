import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import mpo_od
from mpo_od.constants import SPEED_OF_LIGHT
from mpo_od.environment.ephemeris import Ephemeris
from mpo_od.environment.orbit import States
from mpo_od.environment.time import Epoch
from mpo_od.numerics.arrays import unit
from mpo_od.simulation.synthetic_field import synthetic_field
from mpo_od.spacecraft.attitude import AttitudeLaw, NadirAttitude, RecordedAttitude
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


@pytest.mark.parametrize(("sunlight", "cos"), [(1000.0, 1.0), (8000.0, 0.5)])
def test_an_array_turns_away_from_too_much_sunlight(sunlight, cos):
    shares = {"specular": 1, "diffuse": 0, "specular_infrared": 0, "diffuse_infrared": 0}
    mirror = Plate(
        area_m2=1, direction=(1, 0, 0), mount="array-front", most_sunlight_w_m2=4000, **shares
    )
    sun, light = np.array([[0.0, -1.0, 0.0]]), np.array([[[SPEED_OF_LIGHT], [0.0]]])
    push = Spacecraft(mass_kg=1, plates=[mirror]).light_acceleration(
        sun, sun[:, :, None].copy(), light, np.array([sunlight])
    )
    np.testing.assert_allclose(
        push[0], 2 * cos**2 * np.array([0, cos, np.sqrt(1 - cos**2)]), atol=1e-12
    )


def test_the_mass_falls_on_its_dates():
    craft = Spacecraft(mass_kg=600, masses_kg=[("2012-05-01", 520), ("2012-01-01", 550)])
    masses = craft.mass_at(Epoch.parse("2012-01-01"), np.array([-1.0, 1.0, 2e7]))
    assert masses.tolist() == [600, 550, 520]


def test_the_sun_law_with_a_cone_is_how_messenger_flew(outside):
    """But for its slews to targets, and one pass that looked aside throughout."""
    medians = []
    for path in sorted((outside / "data/messenger/attitude-samples").glob("*.csv")):
        rows = [line.split(",") for line in path.read_text().splitlines()[2:]]
        epoch, table = Epoch.parse(f"{rows[0][0]} UTC"), np.array([row[1:] for row in rows], float)
        times = np.array([Epoch.parse(f"{row[0]} UTC") - epoch for row in rows])
        states = States.of(times, 1e3 * table[:, :6])
        ours = AttitudeLaw("sun", 12).along(
            Ephemeris(epoch, times[-1]), lambda _, states=states: states, times
        )
        turns = Rotation.from_quat(ours.quaternions).inv() * Rotation.from_quat(table[:, 6:])
        medians.append(np.degrees(np.median(turns.magnitude())))
    assert len(medians) == 5 and np.sort(medians)[3] < 0.3 and max(medians) < 30
