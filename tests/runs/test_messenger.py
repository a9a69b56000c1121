"""The field that is shipped, and a few days of the chain that made it."""

import tarfile
from dataclasses import replace

import numpy as np
import pytest

import mpo_od
from mpo_od.analysis.comparison import anomaly_rms_mgal, reconciled
from mpo_od.environment.known_fields import BUILT_IN

from support import SMALL


@pytest.fixture(scope="module")
def files(outside):
    folder = outside / "data/messenger"
    tracking = sorted((folder / "odf").glob("*_1502[1-7]_*.dat"))
    return {"files.tracking": tracking, "files.orbit": folder / "mission/starting-orbit.oem"}


def test_a_users_file_comes_before_a_built_in_field(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "messenger").mkdir()
    assert mpo_od.read_field("MESSENGER").degree == 160
    mpo_od.write_field("mariner-10", mpo_od.read_field("messenger").to_degree(3))
    assert mpo_od.read_field("mariner-10").degree == 3


def test_only_flight_has_the_real_field_by_itself():
    fields = {name: mpo_od.load_scenario(name).truth.field for name in ("quick", "isa", "flight")}
    assert fields == {"quick": None, "isa": None, "flight": "messenger"}


def test_a_run_begun_with_the_field_of_degree_100_resumes_with_it(tmp_path, monkeypatch, caplog):
    changes = {"arcs.days": 0.5, "truth.field": "messenger", "files.a_priori": "messenger"}
    scenario, then = SMALL.changed(changes), mpo_od.read_field("messenger-100")
    with monkeypatch.context() as earlier:
        mpo_od.write_field(tmp_path / "then.gfc", replace(then, name="messenger"))
        earlier.setitem(BUILT_IN, "messenger", tmp_path / "then.gfc")
        first = mpo_od.run(scenario, out=tmp_path / "run", workers=1, report=False).summary
    (tmp_path / "run/solution.h5").unlink()
    again = mpo_od.run(scenario, out=tmp_path / "run", workers=1, report=False).summary
    assert "keeps the field messenger-100" in caplog.text and again["value"] == first["value"]
    anew = mpo_od.run(scenario, out=tmp_path / "new", workers=1, report=False).summary
    assert anew["value"]["C20"] != first["value"]["C20"]


@pytest.mark.parametrize(("degree", "difference_mgal"), [(30, 1.0), (50, 3.0), (100, 10.2)])
def test_the_shipped_field_agrees_with_mess160a(outside, degree, difference_mgal):
    jpl = mpo_od.read_field(outside / "data/gravity/jgmess_160a_sha.tab").to_degree(degree)
    ours = mpo_od.read_field("messenger").to_degree(degree)
    turned = reconciled(ours, jpl, mpo_od.Epoch.parse("2013-04-01")).coefficients
    northern_mgal = anomaly_rms_mgal(jpl, turned - jpl.coefficients, (45, 80))
    assert northern_mgal == pytest.approx(difference_mgal, abs=0.06)
    assert (np.abs(turned[0, 2, [0, 2]] / jpl.coefficients[0, 2, [0, 2]] - 1) < [2e-3, 4e-3]).all()
    assert (ours.sigmas[0, 2:, 0] > 0).all()


def test_a_week_finds_mercurys_flattening_from_mariners(files, tmp_path):
    scenario = mpo_od.load_scenario("messenger-gravity").changed(files | {"estimation.degree": 16})
    result = mpo_od.fit(scenario, out=tmp_path, workers=1, report=False)
    summary, ours = result.summary, result.solution.field
    assert summary["converged"] and summary["arcs"]["used"] >= 2
    assert summary["unused_records"]["within arcs.breaks"] > 0
    assert summary["records"]["read"] == summary["records"]["used"] + sum(
        summary["unused_records"].values()
    )
    shipped = reconciled(
        mpo_od.read_field("messenger").to_degree(16), ours, mpo_od.Epoch.parse("2015-01-25")
    )
    ratios = (ours.coefficients - shipped.coefficients)[0, 2:, :3] / ours.sigmas[0, 2:, :3]
    assert np.abs(ratios).max() < 4.5 and 0.4 < np.sqrt(np.mean(ratios**2)) < 2
    found, start, goal = (
        field.coefficients[0, 2, 0] for field in (ours, mpo_od.read_field("mariner-10"), shipped)
    )
    # One arc is so weak that another processor's rounding moves C20 by most of a sigma.
    assert abs(found - goal) < 1.5 * ours.sigmas[0, 2, 0] and 1.5e-6 < ours.sigmas[0, 2, 0] < 4e-6
    assert abs(found - goal) < abs(start - goal)
    # Degree 16 cannot follow periherms below 100 km, so more is rejected than with the whole field.
    assert summary["doppler"]["rejected_share"] < 0.15


def test_the_shipped_field_fits_low_periherms_as_well_as_mess160a(outside, files, tmp_path):
    tracking = sorted((outside / "data/messenger/odf").glob("*_1502[89]_*.dat"))
    scenario = mpo_od.load_scenario("messenger-orbits").changed(
        files | {"files.tracking": tracking}
    )
    ours, theirs = (
        mpo_od.fit(scenario, field=field, out=tmp_path / name, workers=1, report=False).summary
        for name, field in (("ours", None), ("jpl", outside / "data/gravity/jgmess_160a_sha.tab"))
    )
    assert ours["doppler"]["rms_m_s"] < 1.1 * theirs["doppler"]["rms_m_s"]
    # The spacecraft slews in these two days, which costs either field some stretches.
    assert ours["doppler"]["rejected_share"] < theirs["doppler"]["rejected_share"] + 0.01


def test_a_fit_that_swings_between_two_orbits_settles(outside, files, tmp_path):
    with tarfile.open(outside / "data/messenger/mission/odf-2015.tar.xz") as archive:
        days = (one for one in archive if "_15056_" in one.name or "_15057_" in one.name)
        archive.extractall(tmp_path / "odf", days, filter="data")
    scenario = mpo_od.load_scenario("messenger").changed(
        files | {"files.tracking": [tmp_path / "odf"], "arcs": {"start": "2015-02-26", "days": 1}}
    )
    result = mpo_od.fit(scenario, field="messenger", out=tmp_path / "run", workers=1, report=False)
    assert result.summary["converged"] and result.summary["doppler"]["rms_m_s"] < 1e-3
