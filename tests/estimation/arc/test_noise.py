"""The filter's Gauss-Markov states and the variance components, against dense algebra."""

from dataclasses import replace

import numpy as np
import pytest

import mpo_od
from mpo_od.estimation.arc.learning import reml_statistics
from mpo_od.estimation.arc.weights import over_neighbours, robust_weights
from mpo_od.estimation.noise.variance_components import RemlStatistics, pool
from mpo_od.estimation.settings import Weighting
from mpo_od.tracking.atmosphere import mappings

from support import SMALL, arc_model, linearise, simulate_arcs

SCENARIO = SMALL.changed(
    {
        "arcs": {"days": 0.5, "length_h": 12},
        "tracking": {"count_s": 60, "elevation_mask_deg": 10, "range_interval_s": 900},
        "truth": {
            "coloured_doppler_m_s": 3e-6,
            "wet_delay_m": 2e-3,
            "position_error_m": 1,
            "velocity_error_m_s": 1e-3,
        },
        "estimation.weighting.robust": False,
    }
)


@pytest.fixture(scope="module")
def simulated():
    field, [(data, _)] = simulate_arcs(SCENARIO)
    return field, data


def linear(simulated, **changes):
    field, data = simulated
    return linearise(arc_model(SCENARIO.changed({"estimation": changes}), data, field))


def covariance_of(arc):
    """Of the observations, as the filter has it."""
    size = len(arc.residuals)
    whitening = arc.filter.whiten(arc.design.direct_columns(np.eye(size))).rows
    return np.linalg.inv(whitening.T @ whitening)


def test_coloured_doppler_has_an_exponential_memory(simulated):
    plain, coloured = (
        linear(simulated, compress=False, noise={"coloured_doppler_m_s": size})
        for size in (0, 2e-5)
    )
    own = np.flatnonzero(plain.model.tracking.owners == 0)
    times, added = (
        plain.design.middles[own],
        (covariance_of(coloured) - covariance_of(plain))[np.ix_(own, own)],
    )
    assert added == pytest.approx(
        4e-10 * np.exp(-np.abs(times[:, None] - times) / 1000), abs=0.15 * 4e-10
    )


def test_the_wet_delay_adds_up_to_a_mapped_zenith_delay(simulated):
    """Doppler summed over some hours is the change of the delay, whose variance is known."""
    plain, wet = (
        linear(simulated, compress=False, noise={"wet_delay_m": size}) for size in (0, 0.02)
    )
    tracking = plain.model.tracking
    series, own = tracking.series[0], np.flatnonzero(tracking.owners == 0)
    own = own[: np.append(np.flatnonzero(np.diff(series.end_times) > 61), len(own) - 1)[0] + 1]
    paths = tracking.observables[0].paths(plain.trajectory.states)
    first, last = mappings(
        series.station, plain.trajectory.epoch, paths.down.elevation_sines[[0, len(own)]]
    )[1]
    expected = 0.02**2 * (first**2 + last**2 - 2 * first * last * np.exp(-60 * len(own) / 3600))
    white = np.sum(60**2 * (wet.sigmas**2 - plain.sigmas**2)[own])
    added = 60**2 * (covariance_of(wet) - covariance_of(plain))[np.ix_(own, own)].sum()
    assert added - white == pytest.approx(expected, rel=0.3)
    assert white == pytest.approx(
        0.02**2 * np.sum(tracking.air_masses[0][own] ** 2) * 60 / 3600, rel=1e-6
    )


def test_a_slow_acceleration_with_a_long_memory_is_a_bias(simulated):
    slow = linear(simulated, fixed=["bias"], noise={"slow_m_s2": 1e-8, "slow_memory_s": 1e7})
    assert slow.solution.step[:6] == pytest.approx(
        linear(simulated).solution.step[:6], rel=0.03, abs=0.01
    )
    assert slow.solution.chi_square == pytest.approx(
        linear(simulated).solution.chi_square, rel=0.01
    )


def test_the_scores_are_the_derivatives_of_the_likelihood(simulated):
    memories = {name: {"learn_memory": True} for name in ("coloured", "slow acceleration")}
    learning = SCENARIO.changed(
        {"estimation.noise_models": mpo_od.load_scenario("mpo").estimation.noise_models}
    )
    changes = {"estimation": {"compress": False, "noise_models": memories}}
    arc = linearise(arc_model(learning.changed(changes), simulated[1], simulated[0]))

    def likelihood(name, level):
        near = arc.reweighted(replace(arc.weights, log_factors={name: level}))
        volume = np.linalg.slogdet(covariance_of(near) / np.outer(arc.sigmas, arc.sigmas))[1]
        volume += 2 * np.log(np.abs(np.diag(near.solution.triangle)) * near.prior_sigmas).sum()
        return -(near.solution.chi_square + volume) / 2

    evidence = reml_statistics(arc)
    kinds = {name.partition(",")[0]: k for k, name in enumerate(evidence.names)}
    assert len(kinds) == 10
    for k in kinds.values():
        slope = (likelihood(evidence.names[k], 0.02) - likelihood(evidence.names[k], -0.02)) / 0.04
        assert (evidence.squares - evidence.freedoms)[k] / 2 == pytest.approx(
            slope, rel=0.02, abs=0.03
        ), evidence.names[k]


def test_a_drawn_error_of_the_field_is_its_columns(simulated):
    from mpo_od.environment.gravity_field import parameter_names

    arc, error = (
        linear(simulated),
        np.append(1e4, 1e-9 * np.random.default_rng(1).standard_normal(45)),
    )
    expected = arc.columns(parameter_names(6)).rows @ error
    assert arc.innovations - arc.with_field_error(error).innovations == pytest.approx(
        expected, abs=1e-3 * np.abs(expected).max()
    )


def statistics(log_factor, squares, freedoms, information, by_arc):
    parts = log_factor, squares, freedoms, [information], 4.0, by_arc
    return RemlStatistics(("one",), *(np.array([part]) for part in parts))


@pytest.mark.parametrize("scatter", [0.0, 1.0])
def test_pooling_finds_the_mean_and_the_scatter(scatter):
    draws = np.random.default_rng(2)
    logarithms = 2 + scatter * draws.standard_normal(200) + 0.3 * draws.standard_normal(200)
    found = pool([statistics(one, 22.0, 22.0, 0.3**-2, True) for one in logarithms])["one"]
    assert found[:2] == pytest.approx((2, scatter), abs=0.2)
    assert found.sigma == pytest.approx(np.hypot(scatter, 0.3) / np.sqrt(200), rel=0.15)


@pytest.mark.parametrize("ratio", [0.01, 1.3, 900])
def test_a_factor_that_all_arcs_share_is_found_in_one_step(ratio):
    found = pool(5 * [statistics(0.0, 1e4 * ratio, 1e4, 5e3 * ratio, False)])["one"]
    assert found[:2] == pytest.approx((np.log(ratio), 0), abs=0.01)


def test_the_process_noises_have_their_stated_sizes(simulated):
    """A degree's mean square acceleration is (n + 1)(2n + 1) times its power (Kaula 1966)."""
    arc = linear(
        simulated, unmodelled={"noise_m_s2": 1e-7, "field_kaula": 1e-5, "field_first_degree": 30}
    )
    state, field = arc.design.nodes[:1], simulated[0]
    densities, radius, n = (
        {name: part[0] for name, part in arc.noise.densities.items()},
        np.linalg.norm(state.positions),
        np.arange(30, 400),
    )
    power = (
        (2 * n + 1)
        * (1e-5 / n**2) ** 2
        * (field.gm_m3_s2 / radius**2 * (field.radius_m / radius) ** n) ** 2
    )
    half_wave_s = np.pi * radius / n / np.linalg.norm(state.velocities)
    assert densities["field"] == pytest.approx(
        np.sum((n + 1) * (2 * n + 1) * power / 3 * half_wave_s), rel=1e-9
    )
    assert (densities["unmodelled"], densities["accelerometer"]) == pytest.approx(
        (1e-13, 1e-15), rel=1e-9
    )


def test_robust_weights_fall_from_four_to_six_sigmas(simulated):
    tracking = linear(simulated).model.tracking
    sizes = np.append([3.9, -5.0, 6.1], np.zeros(len(tracking.observed) - 3))
    assert robust_weights(sizes, np.ones(9), tracking, Weighting()).factors[:3] == pytest.approx(
        [1, 0.5, 0], abs=1e-9
    )


def test_a_provisional_field_excuses_smooth_residuals_but_no_blunder(simulated):
    tracking = linear(simulated).model.tracking
    sizes, wave, faulty = np.zeros(len(tracking.observed)), slice(20, 80), slice(120, 140)
    sizes[wave], sizes[100], sizes[faulty] = 20 * np.sin(0.3 * np.arange(60)), 7.0, 500.0

    def factors(own):
        return robust_weights(own, np.ones(9), tracking, Weighting()).factors

    assert factors(sizes)[wave].min() < 1e-9
    lenient = factors(over_neighbours(sizes, tracking))
    assert lenient[wave].min() == 1
    assert max(lenient[100], *lenient[faulty]) < 1e-9


def test_a_bias_is_what_the_readings_have_too_much(simulated):
    field, data = simulated
    record = replace(
        data.accelerometer, readings_m_s2=data.accelerometer.readings_m_s2 + np.array([1e-8, 0, 0])
    )
    plain, biased = (
        linearise(arc_model(SCENARIO, own, field))
        for own in (data, replace(data, accelerometer=record))
    )
    place = plain.model.roles.local.names.index("bias.x")
    assert biased.solution.step[place] - plain.solution.step[place] == pytest.approx(1e-8, rel=0.02)
