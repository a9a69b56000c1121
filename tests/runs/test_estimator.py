"""The estimator as a whole: its covariance against chance, and what it decides by itself."""

import runpy
import shutil
import subprocess
import sys

import h5py
import numpy as np
import pytest
import scipy

import mpo_od
from mpo_od.runs.resources import Needs

from support import ROOT, SMALL

DAYS = SMALL.changed(
    {
        "arcs": {"days": 4, "length_h": 24},
        "tracking.count_s": 60,
        "truth.degree": 3,
        "estimation": {"degree": 3, "stages": [{}], "kaula": {"first_degree": 4}},
    }
)


def run(changes, out, base=DAYS, job=mpo_od.run, **options):
    return job(base.changed(changes), out=out, workers=1, report=False, **options)


def assert_chi_square(errors, covariance):
    """Chance passes either bound once in a thousand trials."""
    whitened = scipy.linalg.solve_triangular(np.linalg.cholesky(covariance), errors.T, lower=True)
    low, high = scipy.stats.chi2.ppf([1e-3, 1 - 1e-3], whitened.size)
    assert low < np.sum(whitened**2) < high
    return whitened


def test_the_scatter_of_many_solutions_is_their_covariance(tmp_path):
    small = DAYS.changed({"arcs": {"days": 0.5, "length_h": 6}, "accelerometer.sample_s": 60})
    small = small.changed(
        {"truth.degree": 2, "estimation.degree": 2, "orbit.epoch": "2026-03-14T23:50"}
    )
    results = [run({"seed": seed}, tmp_path / str(seed), small) for seed in range(40)]
    keys = ("GM", "C20", "C21", "C22", "S21", "S22")
    errors = np.array([[one.summary["true_error"][key] for key in keys] for one in results])
    formal = run({}, tmp_path / "formal", small, mpo_od.covariance).solution.parameters
    # In each independent combination, too: the sum would hide a weak direction that is wrong.
    squares = np.sum(assert_chi_square(errors, formal.covariance) ** 2, axis=1)
    assert (np.abs(scipy.stats.chi2.cdf(squares, 40) - 0.5) < 0.4995).all()
    factors = [one.summary["variance_factor"] for one in results]
    freedoms = results[0].solution.parameters.freedoms
    assert np.mean(factors) == pytest.approx(1, abs=3.3 * np.sqrt(2 / freedoms / 40))
    orbit = np.array([one.summary["true_over_formal"]["orbit"] for one in results])
    assert np.sqrt(np.mean(orbit**2)) == pytest.approx(1, abs=0.2)


def test_each_iteration_is_on_record(small_run):
    *_, last = small_run.solution.iterations
    assert last.actual_fall == pytest.approx(last.predicted_fall, rel=0.1)
    assert last.cost == pytest.approx(last.variance_factor * small_run.solution.parameters.freedoms)
    assert small_run.summary["history"][-1]["action"] == "converged"
    assert "under the tolerance" in small_run.summary["ending"] == small_run.solution.ending


@pytest.mark.parametrize(
    "seed", [1, *(pytest.param(k, marks=pytest.mark.slow) for k in range(2, 11))]
)
def test_five_days_that_barely_hold_the_field_converge(tmp_path, seed):
    kaula = {"constant": 5e-5, "first_degree": 3, "lower_constant": 1e-3}
    changes = {"seed": seed, "orbit.epoch": "2027-07-10T12:00", "arcs.days": 5, "truth.degree": 8}
    changes |= {"estimation": {"degree": 8, "kaula": kaula}}
    summary = run(changes, tmp_path, mpo_od.load_scenario("more")).summary
    print(f"measured: five days, {summary['iterations']} iterations, {summary['true_over_formal']}")
    assert summary["converged"] and summary["gravity"]["carried_degree"] == 8
    assert all(0.3 < ratio < 2 for ratio in summary["true_over_formal"].values())


def test_a_clean_stretch_of_the_flight_case_carries_no_more_than_its_truth(outside, tmp_path):
    subprocess.run([sys.executable, outside / "cases/spoil.py", tmp_path], check=True)
    summary = mpo_od.fit(tmp_path / "fit.toml", out=tmp_path / "run", report=False).summary
    assert summary["gravity"]["carried_degree"] == summary["gravity"]["resolved_degree"] == 8


def test_degrees_that_were_carried_in_vain_are_dropped_again(tmp_path):
    summary = run({"truth.noise_scales": {"MALARGUE": 1.5}}, tmp_path).summary
    carried, dropped = summary["decisions"]
    assert "4 to 23 are carried, since the cost" in carried and "4 to 23 are dropped" in dropped
    assert summary["converged"] and summary["gravity"]["carried_degree"] == 3


def test_higher_degrees_are_noticed_though_the_noise_is_learned(tmp_path):
    summary = run(
        {
            "truth.degree": 6,
            "estimation.noise.learn": True,
            "estimation.stages": [{"iterations": 12}],
        },
        tmp_path,
    ).summary
    assert summary["converged"] and summary["gravity"]["carried_degree"] == 23
    assert 0.3 < summary["true_over_formal"]["gravity"] < 1.6


def test_the_memory_plan_allows_for_them():
    assert Needs.of(DAYS).degree == 50
    assert Needs.of(DAYS.changed({"estimation.omitted_degrees": 0})).degree == 3


def test_an_arc_that_disagrees_with_the_others_is_left_out_and_named(tmp_path):
    clean = run({}, tmp_path / "clean")
    out = shutil.copytree(clean.directory, tmp_path / "spoiled")
    (out / "solution.h5").unlink()
    with h5py.File(out / "data/arc-00002.h5", "r+") as file:
        table = file["tracking/0/observations"]
        table[2] += 1e-3 * np.random.default_rng(0).standard_normal(table.shape[1])
        for series in list(file["tracking"].values())[1:]:
            table = series["observations"]
            table[2] += 1e-3 * np.random.default_rng(1).standard_normal(table.shape[1])
    result = run({"estimation": {}}, out)
    assert (
        list(result.solution.problems) == [2] and "variance factor" in result.solution.problems[2]
    )
    assert (
        result.summary["sigmas_trusted"] and "arc 2 is left out" in result.summary["decisions"][0]
    )
    assert result.summary["variance_factor"] == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize("learn", ["run", "arc"])
def test_a_noises_memory_is_learned_with_its_size(tmp_path, learn):
    noise = {"kind": "markov", "size": 1e-5, "memory_s": 2000, "learn": learn, "learn_memory": True}
    white = {"kind": "white", "learn": learn}  # it takes what the process does between its knots
    truth = {"coloured_doppler_m_s": 2e-5, "coloured_memory_s": 500}
    changes = {"truth": truth, "estimation": {"noise_models": [noise, white], "omitted_degrees": 0}}
    summary = run(changes, tmp_path).summary
    sizes = {name: row["median"] for name, row in summary["learned_noise"].items()}
    assert summary["converged"] and summary["sigmas_trusted"] and sizes.pop("white") < 1e-5
    assert sizes == pytest.approx({"coloured": 2e-5, "memory of coloured": 500}, rel=0.35)


def test_a_noise_acts_on_its_selection_alone(tmp_path):
    on = {"station": "malargue", "start": "2026-03-16", "stop": "2026-03-17"}
    nowhere = {"kind": "white", "name": "idle", "on": {"link": "X/X"}, "size": 1.0}
    models = [{"kind": "white", "on": on, "size": 1e-3}, nowhere]
    result = run({"estimation.noise_models": models}, tmp_path, job=mpo_od.covariance)
    noisy = {
        (arc.span.index, one.station)
        for arc in result.solution.arcs()
        for one in arc.residuals
        if np.median(one.sigmas) > 1e-4
    }
    assert noisy == {(1, "MALARGUE")}
    assert [
        line.split(":")[0] for line in result.summary["unused_settings"] if "noise" in line
    ] == ["estimation.noise_models.idle.size"]


def test_a_users_noise_is_drawn_weighted_learned_and_known_again(tmp_path):
    multipath = runpy.run_path(str(ROOT / "simulations/own_noise.py"))["Multipath"]
    summary = run({}, tmp_path, models=[multipath()]).summary
    assert summary["sigmas_trusted"] and summary["variance_factor"] == pytest.approx(1, abs=0.08)
    assert summary["learned_noise"]["Multipath"]["median"] == pytest.approx(multipath.size, rel=0.2)
    multipath.reach_m *= 2
    with pytest.raises(mpo_od.InputError, match="Multipath have changed"):
        run({}, tmp_path, models=[multipath()])


@pytest.mark.parametrize(
    "table, words",
    [
        ({"kind": "markov"}, "needs memory_s"),
        ({"kind": "white", "memory_s": 100}, "has no memory_s"),
        ({"kind": "flicker", "on": "bias", "size": 1}, "acts on data"),
        ({"kind": "white", "size": 1, "learn": "stretch"}, "learned by stretch"),
        ({"kind": "white", "on": {"staton": "DSS-25"}}, "did you mean 'station'|on.staton"),
        ({"kind": "markov", "on": "bais", "size": 1, "memory_s": 100}, "did you mean 'bias'"),
    ],
)
def test_a_noise_model_that_makes_no_sense_is_refused(table, words):
    with pytest.raises(mpo_od.InputError, match=f"estimation.noise_models.*({words})"):
        DAYS.changed({"estimation.noise_models": [table]})
