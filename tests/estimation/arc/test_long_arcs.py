"""Multiple shooting, impulses found in the Doppler, and the noise of a craft without telemetry."""

from dataclasses import replace

import numpy as np
import pytest

from mpo_od.environment.orbit import States
from mpo_od.estimation.arc.fit import ArcEstimate, fit_arc
from mpo_od.estimation.multiarc.arcs import IterationPlan, linearise_arcs
from mpo_od.estimation.normals.solver import solve_normals
from mpo_od.estimation.setup import GlobalEstimate

from support import SMALL, arc_model, linearise, simulate_arcs

DAY = SMALL.changed({"arcs": {"days": 1, "length_h": 24}})
BY_MODELS = {"estimation.non_gravitational": "models", "estimation.unmodelled.noise_m_s2": 1e-8}


@pytest.fixture(scope="module")
def day():
    field, [(data, truth)] = simulate_arcs(DAY)
    return field, data, truth


def test_an_orbit_jumps_to_its_waypoints_and_nowhere_else(day):
    field, data, _ = day
    dynamics = arc_model(DAY, data, field).dynamics
    plain = dynamics.propagate(dynamics.a_priori)
    times, everywhere = np.array([20_000.5, 50_000.5]), np.linspace(0, 86_400, 200)
    on_it = dynamics.propagate(dynamics.a_priori, waypoints=plain.states(times))
    assert np.abs(on_it.positions(everywhere) - plain.positions(everywhere)).max() < 1e-3

    offsets = np.array([[0.0] * 6, [30, -20, 10, 0.01, 0.02, -0.03]])
    waypoints = States.of(times, plain.states(times).vectors + offsets)
    beside = dynamics.propagate(dynamics.a_priori, waypoints=waypoints)
    np.testing.assert_allclose(beside.jumps(times), offsets, atol=1e-3, rtol=1e-3)


@pytest.mark.parametrize("hours", [1.7, 8])
def test_shooting_finds_the_same_solution(day, hours):
    field, data, _ = day
    solutions = []
    for scenario in (DAY, DAY.changed({"estimation.shooting_h": hours})):
        sweep = IterationPlan("matrix", 1, GlobalEstimate(field))
        normals, [outcome] = linearise_arcs([(data, ArcEstimate())], scenario.setup(), sweep)
        assert outcome.problem is None
        solutions.append(solve_normals(normals, kaula=scenario.estimation.kaula))
    plain, shot = solutions
    assert np.abs((shot.values - plain.values) / plain.sigmas).max() < 0.02
    assert shot.variance_factor == pytest.approx(plain.variance_factor, abs=1e-3)


def test_waypoints_keep_the_linearised_orbit_on_the_data_however_poor_the_field(day):
    field, data, _ = day
    noise = {"field_kaula": 5e-5, "field_first_degree": "omitted"}
    scenario = DAY.changed({"estimation": {"shooting_h": 1, "unmodelled": noise}})
    model = arc_model(scenario, data, field.to_degree(2))
    shot, _, _ = fit_arc(model, ArcEstimate())
    assert shot.residuals.std() < linearise(model, shot.values).residuals.std() / 10


@pytest.mark.parametrize("logged", [True, False])
def test_a_desaturation_that_the_log_lacks_is_found_in_the_doppler(day, logged):
    field, data, _ = day
    scenario = DAY.changed(
        {"estimation": {"shooting_h": 2, "noise": {"learn": True, "impulse_m_s": 0.03}}}
    )
    first, second = data.manoeuvres
    data = data if logged else replace(data, manoeuvres=(first,))
    arc, fit, _ = fit_arc(arc_model(scenario, data, field), ArcEstimate(), learning=True)
    assert bool(fit.impulses) != logged
    assert all(abs(time - second.time_s) < 1500 for time in fit.impulses)
    assert arc.weights.kept.mean() == pytest.approx(1 if logged else 0.99, abs=0.005)
    # The accelerations that it learns share the true noise between them, and the impulse adds none.
    densities = (np.exp(fit.log_factors[name]) * part for name, part in arc.noise.densities.items())
    assert 0.3 < sum(densities).mean() / data.accelerometer.noise_m2_s3 < 1.7
    assert len(fit.impulses) == (not logged)


@pytest.mark.parametrize("parameter, sigma", [("antenna.place", 0.5), ("radiation_error", 0.2)])
def test_noise_that_never_forgets_is_a_parameter(day, parameter, sigma):
    field, data, _ = day
    noise = {"kind": "markov", "on": parameter, "size": sigma, "memory_s": 1e30}
    base = DAY.changed(BY_MODELS | {"estimation.priors": {parameter: sigma}})
    as_parameter = {"solve_for": [parameter], "shared": {parameter: 1}}
    squares = []
    for changes in ({}, {"noise_models": [noise]}, as_parameter):
        model = arc_model(base.changed({"estimation": changes}), data, field)
        arc = linearise(model, fit_arc(arc_model(base, data, field), ArcEstimate())[1].values)
        if not squares:
            moved = arc_model(base.changed({"estimation": as_parameter}), data, field)
            names = [name for name in moved.roles.local.names if name.startswith(parameter)]
            steps = np.array([sigma * (name in names) for name in moved.roles.local.names])
            twin = linearise(moved, arc.values)
            error = twin.effect(steps, 0.0)
        arc.residuals = arc.residuals + error
        squares.append(arc.reweighted(arc.weights).solution.chi_square)
    without, by_noise, by_parameter = squares
    assert abs(by_noise - by_parameter) < 0.02 * (without - by_parameter)


def test_a_reduced_matrix_gives_the_same_sigmas_and_never_smaller_ones():
    scenario = DAY.changed(
        {"truth.degree": 40, "estimation": {"degree": 40, "kaula": {"first_degree": 2}}}
    )
    field, [(data, _)] = simulate_arcs(scenario)
    solutions = []
    for changes in ({"compress": False}, {}, {"negligible_sigma": 0.05}):
        setup = scenario.changed({"estimation": changes}).setup()
        normals, _ = linearise_arcs(
            [(data, ArcEstimate())], setup, IterationPlan("matrix", 1, GlobalEstimate(field))
        )
        solutions.append(solve_normals(normals, kaula=scenario.estimation.kaula))
    whole, usual, reduced = solutions
    assert usual.sigmas == pytest.approx(whole.sigmas, rel=1e-3)
    assert (np.abs(usual.values - whole.values) < 3e-3 * whole.sigmas).all()
    ratios = reduced.sigmas / usual.sigmas
    assert ratios.min() > 1 - 1e-4 and 1 + 1e-5 < ratios.max() < 1.01
