import json

import pytest

from support import ROOT, assert_refused, command


@pytest.mark.slow
def test_export_fit_and_residuals_with_lists_of_files(small_run, tmp_path):
    assert command("export", small_run.directory, "--out", tmp_path).returncode == 0
    header, *segments = (tmp_path / "tracking.tdm").read_text().split("META_START")
    for name, part in (("a.tdm", segments[:2]), ("b.tdm", segments[1:])):
        (tmp_path / name).write_text("META_START".join([header, *part]))
    files = ["--tracking", "b.tdm", "a.tdm", "--orbit", "orbit.oem", "--field", "start-field.gfc"]
    outcome = command(
        "fit", "fit.toml", *files, "--out", "fit", "--workers", 1, "--no-report", cwd=tmp_path
    )
    assert outcome.returncode == 0, outcome.stderr
    summary = json.loads((tmp_path / "fit/summary.json").read_text())
    assert summary["doppler"]["count"] == small_run.summary["doppler"]["count"]
    outcome = command(
        "residuals", "fit.toml", "--orbit", "fit/orbit.bsp", "--out", "residuals", cwd=tmp_path
    )
    assert outcome.returncode == 0 and "doppler: " in outcome.stdout
    assert_refused(command("export", small_run.directory, "--out", tmp_path), 2, "there already")


def test_inspect():
    outcome = command("inspect", ROOT / "data/tracking.tdm", ROOT / "Makefile")
    assert "two-way Ka/Ka doppler, DSS-25: 3 records of 10 s, 2026-04-01T15:00:10" in outcome.stdout
    assert_refused(outcome, 2, "Makefile", "none of the formats")
