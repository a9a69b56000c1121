import json
import shutil
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import pytest

import mpo_od
from mpo_od.analysis.assessment import Truth, assess
from mpo_od.runs.executors.tasks import Workers
from mpo_od.runs.steps.arrivals import Arrivals
from mpo_od.runs.steps.estimate import estimate
from mpo_od.runs.steps.simulate import true_field
from mpo_od.runs.store import hdf5
from mpo_od.runs.store.arc_files import read_arc_truth
from mpo_od.runs.store.directory import RunDirectory

from support import SMALL


def run(scenario, folder, **changes):
    changes = {key.replace("__", "."): value for key, value in changes.items()}
    return mpo_od.run(scenario.changed(changes), out=folder, workers=1, report=False)


def test_the_summary_has_the_documented_keys(small_run):
    summary = json.loads((small_run.directory / "summary.json").read_text())
    assert summary == small_run.summary
    assert summary["converged"] is True
    assert summary["arcs"] == {"total": 4, "used": 4}
    assert {"format_version", "iterations", "seconds"} <= set(summary)
    assert {"count", "rejected", "rms_m_s", "median_arc_rms_m_s"} <= set(summary["doppler"])
    assert (
        set(summary["orbit_rms_m"]) == set(summary["bias_rms_m_s2"]) == {"radial", "along", "cross"}
    )
    assert set(summary["true_over_formal"]) == {"gravity", "orbit", "bias"}
    assert summary["sigma"]["C22"] == small_run.solution.field.sigmas[0, 2, 2]
    assert 0.9 < summary["variance_factor"] < 1.1


def test_every_number_in_the_solution_file_has_units(small_run):
    without = []
    with h5py.File(small_run.directory / "solution.h5") as file:
        file.visititems(
            lambda name, item: (
                without.append(name)
                if getattr(item, "dtype", None) == np.float64 and "units" not in item.attrs
                else None
            )
        )
        assert file.attrs["format_version"] == hdf5.FORMAT_VERSION
    assert not without
    assert small_run.solution.provenance["scenario"]["arcs"]["days"] == 2


@pytest.mark.slow
def test_with_noise_off_the_truth_is_recovered(tmp_path):
    """The field, states, biases and desaturations all start wrong, with no prior to hold them."""
    loose = {"position_m": 1e5, "velocity_m_s": 100, "bias_m_s2": 1e-4, "desaturation_m_s": 10}
    scenario = SMALL.changed(
        {
            "arcs": {"days": 12, "length_h": 24},
            "truth.errors": ["state", "bias", "desaturation"],
            "estimation": {"priors": loose, "kaula": {"first_degree": 7}, "tolerance_sigma": 1e-3},
        }
    )
    result = run(scenario, tmp_path)
    summary = result.summary
    errors = result.solution.field.coefficients - true_field(scenario).coefficients
    print(
        f"measured: noise off, {summary['true_over_formal']} sigma, {summary['orbit_rms_m']} m, "
        f"residuals {summary['doppler']['rms_m_s']:.2g} m/s, coefficients "
        f"{np.abs(errors).max():.2g}"
    )
    assert summary["converged"]
    assert max(summary["true_over_formal"].values()) < 0.01
    assert summary["doppler"]["rms_m_s"] < 3e-8


def test_the_result_does_not_depend_on_the_workers_but_on_the_seed(small_run, tmp_path):
    two = mpo_od.run(SMALL, out=tmp_path / "two", workers=2, report=False)
    np.testing.assert_array_equal(
        two.solution.parameters.values, small_run.solution.parameters.values
    )
    other = run(SMALL, tmp_path / "other", seed=2).solution.parameters
    assert np.abs((other.values - two.solution.parameters.values) / other.sigmas).max() > 0.5


def test_the_estimator_works_with_the_truth_deleted(small_run, tmp_path):
    shutil.copytree(small_run.directory / "data", tmp_path / "data")
    record = json.loads((small_run.directory / "run.json").read_text())
    record["scenario"] |= {"seed": 99, "truth": {}, "accelerometer": {}}
    (tmp_path / "run.json").write_text(json.dumps(record))
    with ThreadPoolExecutor(1) as executor:
        estimate(RunDirectory(tmp_path), Workers(executor), Arrivals())
    np.testing.assert_array_equal(
        mpo_od.load_solution(tmp_path).parameters.values, small_run.solution.parameters.values
    )


def test_radiation_models_with_a_scale_can_replace_the_accelerometer(tmp_path):
    result = run(
        SMALL, tmp_path, estimation__non_gravitational="models", accelerometer__bias_m_s2=1e-5
    )
    assert result.summary["converged"] and 0.9 < result.summary["variance_factor"] < 1.1
    assert "bias_rms_m_s2" not in result.summary
    for arc in result.solution.arcs():
        assert abs(arc.value("radiation.scale") - 1) < 4 * arc.sigma("radiation.scale") < 0.3


def test_white_weights_claim_far_more_than_they_deliver(small_run, tmp_path):
    white = run(SMALL, tmp_path, estimation__weighting__process_noise=False)
    ratios = [result.summary["true_over_formal"]["gravity"] for result in (white, small_run)]
    assert ratios[0] > 2 > 1.5 > ratios[1]


def test_outliers_and_a_noisy_station_are_found(tmp_path):
    truth = {"outlier_share": 0.02, "outlier_m_s": 0.1, "noise_scales": {"MALARGUE": 3.0}}
    summary = run(
        SMALL,
        tmp_path,
        truth=truth,
        tracking__count_s=10,
        estimation__weighting__estimate_station_noise=True,
    ).summary
    assert summary["converged"] and summary["variance_factor"] == pytest.approx(1, abs=0.03)
    assert summary["doppler"]["noise_scales"] == pytest.approx(
        {"DSS-25": 1, "MALARGUE": 3, "NEW-NORCIA": 1}, rel=0.05
    )
    assert summary["doppler"]["rejected"] / summary["doppler"]["count"] == pytest.approx(
        0.02, abs=0.004
    )
    assert 0.5 < summary["true_over_formal"]["gravity"] < 1.5


def test_a_bias_shared_by_several_arcs_is_one_better_known_parameter(small_run, tmp_path):
    result = run(SMALL, tmp_path, estimation__shared={"bias": 2}, accelerometer__bias_arcs=2)
    arcs, parameters = list(result.solution.arcs()), result.solution.parameters
    assert 0.9 < result.summary["variance_factor"] < 1.1
    assert arcs[0].value("bias.x") == arcs[1].value("bias.x") != arcs[2].value("bias.x")
    assert arcs[3].sigma("bias.x") == pytest.approx(parameters.sigma("bias.x@2-3"))
    assert arcs[3].sigma("bias.x") < 0.9 * small_run.solution.arc(3).sigma("bias.x")
    assert 0.4 < result.summary["true_over_formal"]["bias"] < 1.6


def test_a_parameter_shared_by_no_other_arc_gives_the_local_answer(tmp_path):
    scenario = SMALL.changed(
        {
            "arcs": {"days": 1, "length_h": 24},
            "estimation.tolerance_sigma": 1e-4,
            "estimation.weighting.robust": False,  # those weights settle only to a tolerance
        }
    )
    local = run(scenario, tmp_path / "local").solution.arc(0)
    stacked = run(scenario, tmp_path / "stacked", estimation__shared={"bias": "all"}).solution.arc(
        0
    )
    for name in local.names:
        assert stacked.sigma(name) == pytest.approx(local.sigma(name), rel=1e-2)
        assert stacked.value(name) == pytest.approx(local.value(name), abs=2e-3 * local.sigma(name))
    variances = [np.einsum("tii->ti", arc.position_covariances) for arc in (stacked, local)]
    np.testing.assert_allclose(*variances, rtol=0.02)


def test_screening_leaves_arcs_out_of_one_stage_only(tmp_path):
    stages = [{"iterations": 1, "pulse_sigma_m_s": 0.01, "screen_overlap_m": 2500}, {}]
    solution = run(SMALL, tmp_path, arcs__days=4, estimation__stages=stages).solution
    assert 0 < solution.iterations[0].arcs_used < solution.iterations[-1].arcs_used == 8
    assert solution.converged


def test_a_blackout_has_arcs_of_its_own_which_are_named(tmp_path):
    result = run(SMALL, tmp_path, orbit__epoch="2026-05-11", arcs={"days": 7, "length_h": 24})
    assert list(result.solution.problems) == [2, 3, 4]
    assert result.solution.problems[3] == "arc 3 (2026-05-14T00:00:00 TDB): it has no tracking data"
    assert result.summary["arcs"] == {"total": 7, "used": 4}


def test_overlaps_are_the_difference_of_neighbouring_orbits(small_run):
    first, second = small_run.solution.arc(0), small_run.solution.arc(1)
    orbits = [
        mpo_od.propagate(state, second.span.epoch, 8400, small_run.solution.field).positions(
            np.linspace(0, 8400, 15)
        )
        for state in (first.orbit.vectors[-1], second.orbit.vectors[0])
    ]
    expected = np.sqrt(np.mean(np.sum(np.subtract(*orbits) ** 2, axis=1)))
    assert np.linalg.norm(small_run.assessment.overlap_m[1]) == pytest.approx(expected, rel=1e-3)


def test_true_errors_notice_a_wrong_truth(small_run):
    def shifted(number):
        truth = read_arc_truth(small_run.directory / f"truth/arc-{number:05d}.h5")
        truth.orbit.positions[:] *= 1 + 1e-3
        return truth

    wrong = assess(
        small_run.solution,
        SMALL.start,
        SMALL.estimation.kaula,
        Truth(true_field(SMALL), shifted, {}),
    )
    np.testing.assert_allclose(wrong.orbit_error_m[:, 0], 3500, rtol=0.05)
    assert wrong.orbit_error_over_sigma[:, 0].min() > 100
