import numpy as np
import pytest

from mpo_od.analysis.spectra import degree_amplitudes
from mpo_od.numerics.arrays import orbital_axes
from mpo_od.simulation.synthetic_field import synthetic_field

from support import SMALL, arc_model, linearise, simulate_arcs

SCENARIO = SMALL.changed({"arcs": {"days": 1, "length_h": 24}, "tracking.count_s": 10})
CLEAN = SCENARIO.changed({"truth.errors": []})


def test_errors_have_their_stated_sizes():
    _, [(noisy, truth)] = simulate_arcs(SCENARIO.changed({"accelerometer.scale": [1.5, 1, 0.5]}))
    _, [(clean, _)] = simulate_arcs(CLEAN)
    noise = noisy.accelerometer.readings_m_s2 - [1.5, 1, 0.5] * clean.accelerometer.readings_m_s2
    np.testing.assert_allclose(noise.std(axis=0), 1e-8, rtol=0.03)
    np.testing.assert_allclose(noise.mean(axis=0), truth.bias_m_s2, atol=4e-10)
    assert noisy.accelerometer.noise_m2_s3 == pytest.approx(1e-15, abs=1e-24)
    pairs = zip(noisy.tracking, clean.tracking, strict=True)
    assert np.concatenate([a.values - b.values for a, b in pairs]).std() == pytest.approx(
        7.03e-6, rel=0.03
    )
    assert 1 < np.linalg.norm(noisy.first_state[:3] - truth.orbit.positions[0]) < 50


def test_one_station_tracks_at_a_time():
    _, [(data, _)] = simulate_arcs(CLEAN)
    ends = np.concatenate([series.end_times for series in data.tracking])
    assert len(data.tracking) == 3
    assert 5000 < len(np.unique(ends)) == len(ends) < 8640


def test_desaturations_come_every_twelve_hours_within_their_limits():
    _, arcs = simulate_arcs(CLEAN.changed({"arcs": {"days": 2, "length_h": 16}}))
    hours = []
    for data, truth in arcs:
        for pulse in data.manoeuvres:
            state = truth.orbit[[round(pulse.time_s / 60)]]
            size = pulse.delta_v_m_s @ orbital_axes(state.positions, state.velocities)[0]
            assert (np.abs(size) < [0.0171, 0.0004, 0.0421]).all()
            hours.append((data.span.epoch - CLEAN.start + pulse.time_s) / 3600)
    assert hours == [6, 18, 30, 42]
    np.testing.assert_allclose(
        arcs[0][1].orbit.vectors[-1], arcs[1][1].orbit.vectors[0], rtol=0, atol=1e-7
    )


@pytest.mark.parametrize("source", ["accelerometer", "models"])
@pytest.mark.parametrize("start", ["2026-03-15", "2026-04-04", "2026-05-18"])
def test_clean_data_reproduce_the_true_orbit_through_eclipses_and_flips(start, source):
    scenario = CLEAN.changed(
        {
            "orbit.epoch": start,
            "desaturations.first_after_h": 0,
            "estimation.non_gravitational": source,
        }
    )
    field, [(data, truth)] = simulate_arcs(scenario)
    arc = linearise(arc_model(scenario, data, field))
    assert np.abs(arc.trajectory.positions(truth.orbit.times) - truth.orbit.positions).max() < 0.02
    assert np.std(arc.postfit_sigmas(arc.solution)) < 0.01


def test_the_synthetic_field_follows_kaula_and_keeps_its_draws():
    field = synthetic_field(60)
    assert field.name == "synthetic"
    assert np.mean(
        degree_amplitudes(field.coefficients)[8:] * np.arange(10, 61) ** 2
    ) == pytest.approx(3e-5, rel=0.05)
    np.testing.assert_array_equal(
        field.to_degree(20).coefficients, synthetic_field(20).coefficients
    )
