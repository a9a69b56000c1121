"""Inputs made without the package, beside the outside references."""

import csv

import numpy as np
import pytest

import mpo_od
from mpo_od.formats.tracking.merging import read_tracking
from mpo_od.runs.inspection import describe
from mpo_od.runs.progress import silent
from mpo_od.runs.residuals import compare


def residuals(folder, out, tracking, orbit="o.oem"):
    files = {"tracking": [folder / name for name in tracking], "orbit": folder / orbit}
    compare(mpo_od.load_scenario("messenger").changed({"files": files}), out, silent)
    with (out / "residuals.csv").open() as file:
        return np.array([float(row["residual"]) for row in csv.DictReader(file)])


@pytest.mark.parametrize(
    "case, good, bad",
    [
        ("oem-close-states", (["t.tdm"], "good.oem"), (["t.tdm"], "bad.oem")),
        ("tdm-rate-segment", (["good.tdm"],), (["bad.tdm"],)),
        ("tdm-uplink-other-file", (["good.tdm"],), (["bad1.tdm", "bad2.tdm"],)),
    ],
)
def test_the_same_data_written_otherwise_give_the_same_residuals(
    outside, tmp_path, case, good, bad
):
    right, other = (residuals(outside / "cases" / case, tmp_path, *files) for files in (good, bad))
    assert len(right) > 100
    np.testing.assert_allclose(other, right, rtol=0, atol=1e-6)


def test_a_ramp_is_not_carried_past_its_data(outside, tmp_path):
    with pytest.raises(mpo_od.InputError, match=r"no uplink.*DSS-25"):
        residuals(outside / "cases/tdm-open-ramp", tmp_path, ["bad.tdm"])


def test_a_fill_value_hides_no_event(outside, tmp_path):
    summary = mpo_od.find_events(outside / "cases/accelerometer-fill-value/bad.csv", out=tmp_path)
    assert [event["delta_v_m_s"] for event in summary["events"]] == pytest.approx([6e-5], abs=2e-6)
    assert "fill value" in summary["remarks"][0]


@pytest.mark.parametrize("name", ["kaka.odf", "kaka.tdm"])
def test_mpos_ka_band_ratio(outside, name):
    [track] = read_tracking([outside / "cases/standards" / name]).tracks
    assert track.values == pytest.approx([1e4], abs=1e-4)


@pytest.mark.parametrize(
    "name, words",
    [
        ("kernel-last-line/m.tm", "meridian 329.5988"),
        ("unnamed-causes/joined.tdm", "8 read, 4 used"),
        ("unnamed-causes/o.oem.gz", "about MERCURY"),
        ("unnamed-causes/title.csv", "Manoeuvres"),
        ("standards/degraded.tdm", "Not used: DATA_QUALITY = DEGRADED"),
        ("standards/dor.tdm", "Not used: DOR"),
        ("standards/range_s.tdm", "whole round trip"),
        ("standards/delay.tdm", "7.7e-05 s"),
        ("standards/qualified.xml", "1 read, 1 used"),
        ("standards/useable_between.oem", "00:15:00 TDB to 2027-06-10T00:55:00"),
        ("standards/cruise_then_mercury.oem", "not used: 10 states about SUN"),
        ("standards/angles.tpc", "libration angles"),
    ],
)
def test_inspect_says_what_becomes_of_a_file(outside, name, words):
    assert words in " ".join(describe(outside / "cases" / name))
