"""Runs whose truth holds what the estimator was not told."""

import csv
import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import mpo_od
from mpo_od.runs.steps.simulate import true_field

from support import SMALL

DAYS = SMALL.changed(
    {
        "arcs": {"days": 4, "length_h": 24},
        "tracking.count_s": 60,
        "estimation.start_degree": 6,
        "estimation.stages": [{}],
    }
)
OFFSETS = ["ephemeris", "range_bias", "transponder_bias"]


def run(changes, out, base=DAYS, job=mpo_od.run, report=False):
    return job(base.changed(changes), out=out, workers=1, report=report)


@pytest.fixture(scope="module")
def harsh(tmp_path_factory):
    truth = {
        "coloured_doppler_m_s": 1e-5, "accelerometer_noise_scale": 4, "attitude_error_rad": 5e-5,
        "noise_scales": {"MALARGUE": 3}, "offsets": {"ephemeris.range": 40.0},
        "draws": {"range_bias": 0.5},
    }  # fmt: skip
    changes = {
        "truth": truth,
        "tracking.range_interval_s": 600,
        "desaturations": {"duration_s": 120, "time_knowledge_s": 3},
        "estimation": {
            "noise": {"learn": True},
            "solve_for": [*OFFSETS, "attitude"],
            "consider": {"tide.k2_real": 0.01},
        },
    }
    return run(changes, tmp_path_factory.mktemp("harsh"), report=True)


def test_the_noise_is_learned(harsh):
    sizes = {name: row["median"] for name, row in harsh.summary["learned_noise"].items()}
    assert harsh.summary["converged"] and harsh.summary["sigmas_trusted"], harsh.summary.get(
        "warnings"
    )
    assert sizes["accelerometer"] == pytest.approx(4e-8, rel=0.4)
    assert sizes["coloured, DSS-25 Ka/Ka"] == pytest.approx(1e-5, rel=0.4)
    white = np.hypot(sizes["white, MALARGUE Ka/Ka"], sizes["turbulence, MALARGUE"] / 2)
    assert white == pytest.approx(3 * 7.03e-6, rel=0.25)
    assert 0.5 < harsh.summary["true_over_formal"]["gravity"] < 1.5
    assert 0.6 < harsh.summary["true_over_formal"]["orbit"] < 1.4
    assert all(
        f'id="{name}"' in (harsh.directory / "report.html").read_text()
        for name in ("residual-spectrum", "error-budget")
    )


def test_burns_are_timed_by_the_tracking_within_them(harsh):
    from mpo_od.runs.store.arc_files import read_arc_data

    ratios = []
    for arc in harsh.solution.arcs():
        logged = read_arc_data(harsh.directory / f"data/arc-{arc.span.index:05d}.h5").manoeuvres
        for k, true_s in enumerate((21_600, 64_800)):
            name = f"desaturation.{k}.time"
            ratios.append(
                ((logged[k].time_s + arc.value(name) - true_s) / arc.sigma(name), arc.sigma(name))
            )
    errors, sigmas = np.transpose(ratios)
    assert np.abs(errors).max() < 3.5 and np.median(sigmas) < 0.5


def test_normal_points_hold_the_ephemeris_error(harsh):
    with (harsh.directory / "normal-points.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [float(row["correction [m]"]) for row in rows] == pytest.approx([40.0] * 4, abs=2.0)
    assert all(0.3 < float(row["sigma [m]"]) < 3 for row in rows)


def test_noise_that_is_not_learned_fails_the_test_of_whiteness(tmp_path):
    summary = run(
        {"truth.coloured_doppler_m_s": 3e-5, "estimation.omitted_degrees": 0}, tmp_path
    ).summary
    assert summary["residual_power_over_model"] > 3 and "not white" in " ".join(summary["warnings"])


def test_degrees_that_the_data_show_are_carried(tmp_path):
    result = run({"truth.degree": 10, "estimation.kaula.first_degree": 2}, tmp_path)
    summary = result.summary
    assert summary["converged"] and summary["gravity"]["carried_degree"] == 26
    assert result.solution.field.degree == 6 and 0.3 < summary["true_over_formal"]["gravity"] < 1.5
    assert summary["error_budget"]["omitted degrees"]["degree_6"] > 0


def test_the_budget_is_what_each_source_adds_alone(tmp_path):
    sources = {"tide.k2_real": 0.3, "thermal_orbit.sin.z": 3e-8}
    base = DAYS.changed({"arcs.days": 2, "estimation.ties": {}})
    none, one, both = (
        run(
            {"estimation.consider": dict(list(sources.items())[:count])},
            tmp_path / str(count),
            base,
            mpo_od.covariance,
        ).summary
        for count in range(3)
    )
    for key, read in (
        ("GM", lambda own: own["sigma"]["GM"]),
        ("orbit_along_m", lambda own: own["formal_orbit_rms_m"]["along"]),
    ):
        parts = [row[key] for row in both["error_budget"].values()]
        assert parts == pytest.approx(
            np.sqrt(np.diff([0, *(read(own) ** 2 for own in (none, one, both))])), rel=0.05
        )


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    return run({"arcs.days": 2}, tmp_path_factory.mktemp("first"))


LATER = {"arcs": {"days": 2, "start": "2026-03-17T00:00:00"}, "seed": 2}


def test_earlier_normals_as_the_a_priori_are_the_two_runs_together(first, tmp_path):
    alone, joined = (
        run(LATER | own, tmp_path / str(len(own)))
        for own in ({}, {"files.a_priori": first.directory})
    )
    stacked = mpo_od.solve_normals(
        mpo_od.stack_normals(mpo_od.load_normals(one.directory) for one in (first, alone)),
        kaula=DAYS.estimation.kaula,
    )
    ours = joined.solution.parameters
    assert ours.sigmas == pytest.approx(stacked.sigmas, rel=0.01)
    assert np.abs((ours.values - stacked.values) / stacked.sigmas).max() < 0.1
    assert joined.summary["variance_factor"] == pytest.approx(1, abs=0.1)


def test_a_field_with_sigmas_as_the_a_priori(tmp_path):
    truth = true_field(DAYS)
    sigmas = 1e-13 * (truth.coefficients != 0) * (np.arange(7) >= 2)[:, None]
    known = replace(truth, coefficients=truth.coefficients + sigmas, sigmas=sigmas)
    mpo_od.write_field(tmp_path / "known.gfc", known)
    ours = run(
        {"arcs.days": 1, "files.a_priori": tmp_path / "known.gfc", "estimation.a_priori_scale": 2},
        tmp_path / "run",
    ).solution.parameters
    assert ours.sigma("gravity.S.6.6") == pytest.approx(2e-13, rel=0.01)
    assert ours.value("gravity.S.6.6") == pytest.approx(known.coefficients[1, 6, 6], abs=3e-14)
    mpo_od.write_field(tmp_path / "bare.gfc", truth)
    with pytest.raises(mpo_od.InputError, match="needs sigmas"):
        run({"files.a_priori": tmp_path / "bare.gfc"}, tmp_path / "bare")


def test_the_flight_preset_has_honest_errors(tmp_path):
    changes = {
        "orbit.epoch": "2027-04-26T00:00:00",
        "arcs.days": 3,
        "truth.degree": 6,
        "estimation.degree": 6,
    }
    result = run(changes, tmp_path, mpo_od.load_scenario("flight"))
    ratios = result.summary["true_over_formal"]
    assert result.summary["converged"] and result.summary["sigmas_trusted"]
    # In three days a few weak combinations make up most of the errors, so the ratios scatter.
    assert 0.35 < ratios["gravity"] < 1.5 and 0.35 < ratios["orbit"] < 1.5
    sigma = np.sqrt(2 / result.summary["doppler"]["count"])
    assert result.summary["variance_factor"] == pytest.approx(1, abs=3 * sigma)


def test_flight_has_no_ka_transponder_within_30_degrees_of_perihelion(tmp_path):
    """The mean anomaly passes 330° just before the third day, far from a conjunction."""
    changes = {
        "orbit.epoch": "2027-07-23T00:00:00",
        "arcs.days": 3,
        "truth.degree": 6,
        "estimation.degree": 6,
    }
    solution = run(changes, tmp_path, mpo_od.load_scenario("flight")).solution
    before, within = ({one.link for one in solution.arc(k).residuals} for k in (0, 2))
    assert "plasma-free" in before and "plasma-free" not in within


@pytest.mark.slow
def test_a_mission_made_without_the_package(outside, tmp_path):
    cases = outside / "cases"
    summary = mpo_od.fit(cases / "flight/fit.toml", out=tmp_path, report=False).summary
    lines = subprocess.run(
        [sys.executable, cases / "against_truth.py", tmp_path, cases / "flight/truth.json"],
        capture_output=True,
        text=True,
        check=True,
    ).stdout
    figures = json.loads(lines.splitlines()[-1])
    print(f"measured: flight case {figures}")
    assert (
        summary["arcs"]["used"] == 20 and summary["sigmas_trusted"] and 0.6 < figures["field"] < 1.5
    )
    assert all(
        0.4 < error / sigma < 1.6 and error < 30
        for error, sigma in (figures["along"], figures["cross"])
    )
