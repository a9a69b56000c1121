from itertools import pairwise

import numpy as np
import pytest
import spiceypy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import mpo_od
from mpo_od.dynamics.propagator import Propagator
from mpo_od.dynamics.settings import FORCE_NAMES
from mpo_od.environment.ephemeris import Ephemeris
from mpo_od.environment.orbit import States, state_from_elements
from mpo_od.formats.orbits.oem import read_oem
from mpo_od.modelling.model import ArcContext
from mpo_od.simulation.settings import OrbitSettings
from mpo_od.simulation.synthetic_field import synthetic_field
from mpo_od.simulation.world import state_at_epoch
from mpo_od.spacecraft.attitude import NadirAttitude

from support import EPOCH, STATE, on_arc, relative_error

POINT_MASS = synthetic_field(2).to_degree(0)
GM = POINT_MASS.gm_m3_s2
angles = st.floats(0, 6.28)


@settings(max_examples=25)
@given(st.floats(2460e3, 6000e3), st.floats(0, 0.9), angles, angles, angles, angles)
def test_any_kepler_orbit(periherm, eccentricity, inclination, node, argument, anomaly):
    state = state_from_elements(
        GM, periherm / (1 - eccentricity), eccentricity, inclination, node, argument, anomaly
    )
    times = np.linspace(0, 200_000, 23)
    expected = np.array([spiceypy.prop2b(GM, state, time) for time in times])
    actual = mpo_od.propagate(state, EPOCH, times[-1], POINT_MASS).states(times)
    assert np.abs(actual.positions - expected[:, :3]).max() < 1e-4
    assert np.abs(actual.velocities - expected[:, 3:]).max() < 1e-7


def test_a_flyby():
    state = np.array([-4e7, 4e6, 0, 5000.0, 0, 0])
    final = mpo_od.propagate(state, EPOCH, 20_000, POINT_MASS).final_state()
    assert np.abs(final - spiceypy.prop2b(GM, state, 20_000)).max() < 1e-4


def test_pulses_shadow_edges_and_a_flip_cost_no_accuracy():
    epoch, duration = mpo_od.Epoch.parse("2026-05-18"), 9000.0
    state = state_at_epoch(OrbitSettings(), POINT_MASS)
    ephemeris, attitude = Ephemeris(epoch, duration), NadirAttitude(True, (3000.0,))
    forces, values = on_arc(
        ["sun", "solar-radiation"], ArcContext(ephemeris, synthetic_field(20), attitude=attitude)
    )
    pulse = mpo_od.Pulse(1234.5, np.array([0.02, -0.04, 0.01]))
    trajectory = Propagator(forces, values, [pulse]).run(state, duration)
    felt = np.linalg.norm(trajectory.sensed_acceleration(np.arange(0.0, duration, 10)), axis=1)
    assert felt.min() == 0 and felt.max() > 3e-7

    def rates(time, vector):
        states = States(np.array([time]), vector[None, :3].copy(), vector[None, 3:].copy())
        return np.append(vector[3:], sum(force.acceleration(states, values) for force in forces))

    # Across a kink of the force, the reference's own error would depend on where its steps fall.
    fine = np.arange(0.0, duration, 0.01)
    lit = np.linalg.norm(forces[-1].acceleration(trajectory.states(fine), values), axis=1)
    kinks = fine[1:][np.diff(lit > 0)]
    for start, end in pairwise(np.unique([0, pulse.time_s, 3000.0, *kinks, duration])):
        state = np.append(state[:3], state[3:] + pulse.delta_v_m_s * (start == pulse.time_s))
        state = solve_ivp(
            rates, (start, end), state, "DOP853", rtol=3e-14, atol=1e-11, max_step=10
        ).y[:, -1]
    assert np.abs(trajectory.final_state() - state)[:3].max() < 5e-5


@pytest.mark.parametrize("degree, periherm_km, eccentricity", [(50, 330, 0.19), (160, 25, 0.6)])
def test_shorter_steps_change_nothing(degree, periherm_km, eccentricity):
    axis = (2440 + periherm_km) * 1e3 / (1 - eccentricity)
    state = state_from_elements(GM, axis, eccentricity, 1.45, 1.0, 1.0, 3.0)
    forces, values = on_arc(
        FORCE_NAMES, ArcContext(Ephemeris(EPOCH, 86400.0), synthetic_field(degree))
    )
    times = np.arange(0.0, 86400, 37)
    usual, fine = (
        Propagator(forces, values, (), phase).run(state, 86400.0).states(times)
        for phase in (20.0, 5.0)
    )
    assert np.abs(usual.positions - fine.positions).max() < 1e-3
    assert np.abs(usual.velocities - fine.velocities).max() < 1e-6


def test_the_transition_matrix_over_several_windows_matches_differences():
    def final(state, **options):
        pulses = [mpo_od.Pulse(5e4, np.array([0.0, 0.04, 0.0]))]
        return mpo_od.propagate(
            state,
            EPOCH,
            2.5 * 86400,
            synthetic_field(10),
            forces="sun,tide",
            pulses=pulses,
            **options,
        )

    steps = np.diag([1, 1, 1, 1e-3, 1e-3, 1e-3])
    numerical = [
        (final(STATE + s).final_state() - final(STATE - s).final_state()) / (2 * s.sum())
        for s in steps
    ]
    trajectory = final(STATE, transition=True)
    assert len(trajectory.pieces) > 1
    assert (
        relative_error(
            trajectory.transition([2.5 * 86400])[0] @ steps, np.transpose(numerical) @ steps
        )
        < 1e-5
    )


def test_an_impact_is_reported_with_its_time():
    axis, eccentricity = 3000e3, 0.25
    state = state_from_elements(GM, axis, eccentricity, 1.0, 0, 0, np.pi)
    anomaly = np.arccos((1 - 2440e3 / axis) / eccentricity)
    expected = (np.pi - anomaly + eccentricity * np.sin(anomaly)) * np.sqrt(axis**3 / GM)
    with pytest.raises(mpo_od.PropagationError, match="hits Mercury at") as caught:
        mpo_od.propagate(state, EPOCH, 86400, POINT_MASS)
    assert mpo_od.Epoch.parse(str(caught.value).split(" at ")[1]) - EPOCH == pytest.approx(
        expected, abs=2
    )


def test_a_fall_straight_down_is_an_impact_too():
    with pytest.raises(mpo_od.PropagationError, match="hits Mercury"):
        mpo_od.propagate([3e6, 0, 0, 0, 0, 0], EPOCH, 86400, synthetic_field(20), forces=["sun"])


def test_times_outside_the_orbit_are_refused():
    with pytest.raises(mpo_od.InputError, match="outside the orbit"):
        mpo_od.propagate(STATE, EPOCH, 600, POINT_MASS).states([700.0])


@pytest.mark.parametrize(
    "name", ["gravity", "gravity-sun-planets", "gravity-sun-planets-schwarzschild"]
)
def test_orekits_orbits(outside, hgm005, name):
    reference = read_oem(outside / f"reference/orbit/{name}.oem")
    orbit = mpo_od.propagate(
        reference.states.vectors[0], reference.epoch, 86400, hgm005, forces=name.split("-")
    )
    error = np.linalg.norm(
        orbit.positions(reference.states.times) - reference.states.positions, axis=1
    ).max()
    print(f"measured: {name}, largest position error {error:.2g} m")
    assert error < 2e-5


def test_orekits_transition_matrix(outside, hgm005):
    first = read_oem(outside / "reference/orbit/gravity.oem").states.vectors[0]
    matrix = mpo_od.propagate(first, EPOCH, 86400, hgm005, transition=True).transition([86400])[0]
    error = np.abs(matrix / np.loadtxt(outside / "reference/orbit/gravity-stm.txt") - 1).max()
    print(f"measured: transition matrix, largest relative error {error:.2g}")
    assert error < 1e-6


def test_the_apoherm_follows_esas_table_for_a_year(outside, hgm005):
    table = (outside / "data/bepicolombo/bc_mpo_mlt_50037_20260314_20280529_v02.orb").read_text()
    rows = [line.split() for line in table.splitlines()[2:]]
    epoch = mpo_od.Epoch.parse(OrbitSettings().epoch)
    esa = np.array(
        [
            (mpo_od.Epoch.parse(" ".join(row[1:5]), "UTC") - epoch, float(row[14]))
            for row in rows[:4000]
        ]
    )
    state, year = state_at_epoch(OrbitSettings(), hgm005), 365 * 86400
    orbit = mpo_od.propagate(state, epoch, year, hgm005, forces="sun,planets,tide,schwarzschild")
    esa = esa[esa[:, 0] < year - 8600][::10]
    ours = [
        np.linalg.norm(orbit.positions(time + np.arange(0, 8600, 20)), axis=1).max()
        for time in esa[:, 0]
    ]
    error_km = np.abs(np.array(ours) / 1e3 - 2439.7 - esa[:, 1]).max()
    print(f"measured: apoherm against ESA's table, largest difference {error_km:.2f} km")
    assert error_km < 10
