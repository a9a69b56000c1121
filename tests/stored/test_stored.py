"""What each format version stored must open whole. These files are never made again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import mpo_od

VERSIONS = sorted(path.parent for path in Path(__file__).parent.glob("*/scenario.toml"))

pytestmark = pytest.mark.parametrize("stored", VERSIONS, ids=lambda path: path.name)


def test_a_finished_run_opens_and_is_reported_again(stored, tmp_path):
    out = shutil.copytree(stored / "finished", tmp_path / "run")
    before = json.loads((out / "summary.json").read_text())
    result = mpo_od.run(stored / "scenario.toml", out=out, workers=1)
    assert (out / "report.html").exists()
    for key in ("value", "sigma", "doppler", "range", "orbit_rms_m", "formal_orbit_rms_m"):
        for name, value in before[key].items():
            assert result.summary[key][name] == pytest.approx(value, rel=1e-9, abs=0)
    kaula = mpo_od.load_scenario(stored / "scenario.toml").estimation.kaula
    again = mpo_od.solve_normals(mpo_od.load_normals(out), kaula=kaula)
    np.testing.assert_allclose(again.sigmas, result.solution.parameters.sigmas, rtol=1e-4)
    field = mpo_od.read_field(stored / "finished/field.gfc")
    np.testing.assert_allclose(field.coefficients, result.solution.field.coefficients)


def test_an_unfinished_run_resumes(stored, tmp_path):
    out = shutil.copytree(stored / "unfinished", tmp_path / "run")
    steps = []
    resumed = mpo_od.run(
        stored / "scenario.toml",
        out=out,
        workers=1,
        report=False,
        progress=lambda step, *_: steps.append(step),
    )
    ours, theirs = resumed.solution.parameters, mpo_od.load_solution(stored / "finished").parameters
    assert steps[0].startswith("Iteration 2")
    assert np.abs((ours.values - theirs.values) / theirs.sigmas).max() < 0.01
