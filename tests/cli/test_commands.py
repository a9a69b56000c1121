import json

import numpy as np
import pytest

import mpo_od
from mpo_od.formats.orbits.oem import read_oem
from mpo_od.simulation.synthetic_field import synthetic_field

from support import ROOT, SMALL_TOML, assert_refused, command

START, FIELD = ROOT / "data/start.oem", ROOT / "data/synthetic-8.gfc"


@pytest.mark.parametrize("real", [False, True], ids=["synthetic", "HgM005"])
@pytest.mark.slow
def test_quick_recovers_the_field_that_it_was_not_told(tmp_path, request, real):
    options = ["--field", request.getfixturevalue("hgm005_path")] if real else []
    outcome = command("run", "--out", tmp_path, *options)
    assert outcome.returncode == 0, outcome.stderr
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["converged"] and summary["arcs"] == {"total": 30, "used": 30}
    assert 0.8 < summary["variance_factor"] < 1.25
    assert all(0.6 < ratio < 1.5 for ratio in summary["true_over_formal"].values())
    truth = (request.getfixturevalue("hgm005") if real else synthetic_field(20)).coefficients[
        :, 9:21, :21
    ]
    estimate = mpo_od.read_field(tmp_path / "field.gfc").coefficients[:, 9:]
    assert np.linalg.norm(estimate - truth) < 0.05 * np.linalg.norm(truth)


def test_propagate_writes_the_orbit_at_each_step_and_at_the_end(tmp_path):
    out = tmp_path / "new/end.oem"
    options = [
        "--degree",
        4,
        "--forces",
        "Gravity, sun",
        "--days",
        0.1,
        "--step",
        600,
        "--out",
        out,
    ]
    assert command("propagate", START, "--field", FIELD, *options).returncode == 0
    start, end = read_oem(START), read_oem(out)
    np.testing.assert_allclose(end.states.times, [*range(0, 8640, 600), 8640], atol=1e-8)
    expected = mpo_od.propagate(
        start.states.vectors[0], start.epoch, 8640, synthetic_field(4), forces=["sun"]
    )
    np.testing.assert_allclose(end.states.vectors[-1], expected.final_state(), atol=1e-7)


@pytest.mark.parametrize(
    "options, words",
    [
        (["--forces", "gravity,planet"], ["'planet'", "did you mean 'planets'"]),
        (["--degree", 9], ["synthetic-8.gfc", "degree", "8"]),
        (["--days", "nan"], ["days"]),
        (["--step", 0], ["step"]),
        (["--days", 5000, "--step", 1], ["5000000 states"]),
        (["--field", "missing.tab"], ["missing.tab", "No such file"]),
        (["--out", START], ["overwrite"]),
    ],
)
def test_propagate_refuses_bad_options(tmp_path, options, words):
    assert_refused(
        command("propagate", START, "--field", FIELD, "--out", tmp_path / "end.oem", *options),
        2,
        *words,
    )
    assert not list(tmp_path.iterdir())


def test_an_epoch_outside_the_kernels(tmp_path):
    (tmp_path / "late.oem").write_text(START.read_text().replace("2026-03", "2700-03"))
    outcome = command(
        "propagate", tmp_path / "late.oem", "--field", FIELD, "--out", tmp_path / "end.oem"
    )
    assert_refused(outcome, 2, "late.oem", "2700-03-14", "1970 to 2199")


@pytest.mark.parametrize(
    "settings, words",
    [
        (
            "[orbit]\nsemi_major_axis_km = 2440.6\neccentricity = 0\nepoch = 2026-03-15",
            ["arc 0", "hits Mercury"],
        ),
        ("[arcs]\ndays = 1\n[tracking]\nelevation_mask_deg = 90", ["arc 0", "no tracking data"]),
        ("[arcs]\ndays = 1", ["singular", "gravity."]),
        (
            f"{SMALL_TOML}\nstages = [{{iterations = 1}}]\ntolerance_sigma = 1e-9",
            ["did not converge"],
        ),
    ],
    ids=["impact", "no data", "singular", "not converged"],
)
def test_failures_are_explained(tmp_path, settings, words):
    (tmp_path / "mine.toml").write_text(settings)
    assert_refused(
        command(
            "run", tmp_path / "mine.toml", "--out", tmp_path / "out", "--workers", 1, "--no-report"
        ),
        1,
        *words,
    )


@pytest.mark.parametrize(
    "arguments, words",
    [
        (["quik"], ["did you mean 'quick'"]),
        (["--days", -3], ["arcs.days"]),
        (["--workers", 0], ["workers"]),
        (["--field", START], ["start.oem"]),
    ],
)
def test_run_refuses_bad_input_before_it_writes(tmp_path, arguments, words):
    assert_refused(command("run", *arguments, "--out", tmp_path / "out"), 2, *words)
    assert not (tmp_path / "out").exists()
