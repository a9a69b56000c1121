"""What 75537cb stored with a user's model, and as a study."""

import csv
import shutil
from pathlib import Path

import pytest

import mpo_od
from mpo_od.arcs.own_models import load_models

STORED = Path(__file__).parent / "2-75537cb"


def test_a_run_with_a_model_resumes_and_says_that_it_cannot_check_it(tmp_path, caplog):
    out = shutil.copytree(STORED / "own-model", tmp_path / "run")
    models = load_models(STORED / "model.py")
    result = mpo_od.run(STORED / "scenario.toml", out=out, workers=1, report=False, models=models)
    assert result.summary["converged"] and "kept no trial of the model Drag" in caplog.text


def test_a_study_opens_with_its_rows(tmp_path):
    out = shutil.copytree(STORED / "study", tmp_path / "study")
    with (out / "study.csv").open() as file:
        before = [float(row["sigma.GM"]) for row in csv.DictReader(file)]
    vary = {"accelerometer.noise_m_s2": [1e-8, 3e-8]}
    study = mpo_od.study(STORED / "scenario.toml", out=out, vary=vary, covariance=True, workers=1)
    assert [row["sigma.GM"] for row in study.rows] == pytest.approx(before, rel=1e-9)
    with pytest.raises(mpo_od.InputError, match="holds a study"):
        mpo_od.run(
            STORED / "scenario.toml", out=shutil.copytree(STORED / "study", tmp_path / "old")
        )
