"""What is stored is whole or is named, and belongs to one run."""

import os
import resource
import shutil
import subprocess

import h5py
import numpy as np
import pytest

import mpo_od
from mpo_od.runs import resources

from support import SMALL, SMALL_TOML, assert_refused, command


@pytest.fixture
def copy(small_run, tmp_path):
    return shutil.copytree(small_run.directory, tmp_path / "run")


def arrays_in(path):
    """Where the first chunk of each begins in the file."""
    places = {}

    def note(name, item):
        if isinstance(item, h5py.Dataset) and item.size and "crc32" not in item.attrs:
            assert item.fletcher32, name
            places[name] = item.id.get_chunk_info(0).byte_offset

    with h5py.File(path) as file:
        file.visititems(note)
    return places


def flip(path, place):
    content = bytearray(path.read_bytes())
    content[place] ^= 0x20
    path.write_bytes(content)


def stopped_in(step, out):
    def progress(name, done, total):
        if name.startswith(step) and done == total:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        mpo_od.run(SMALL, out=out, workers=1, progress=progress)


def test_a_flipped_bit_in_the_normals_is_found_and_the_piece_made_again(
    small_run, tmp_path, caplog
):
    stopped_in("Iteration 2", tmp_path)
    assert sum(len(arrays_in(path)) for path in tmp_path.rglob("*.h5")) > 50
    piece = max(tmp_path.glob("work/pass-002/normals-*.h5"))
    flip(piece, arrays_in(piece)["matrix"] + 7)
    ours = mpo_od.run(SMALL, out=tmp_path, workers=1, report=False).solution.parameters
    assert piece.name in caplog.text and "made again" in caplog.text
    assert ours.sigmas == pytest.approx(small_run.solution.parameters.sigmas, rel=1e-6)


def test_a_flipped_bit_in_any_array_of_the_result_is_named(copy):
    for place in arrays_in(copy / "normals.h5").values():
        flip(copy / "normals.h5", place)
        with pytest.raises(mpo_od.MpoOdError, match=r"normals\.h5.*damaged"):
            mpo_od.load_normals(copy)
        flip(copy / "normals.h5", place)


@pytest.mark.parametrize(
    "name, cut",
    [("field.gfc", True), ("field.gfc", False), ("summary.json", True), ("report.html", True)],
)
def test_a_cut_or_missing_product_is_written_again(copy, caplog, name, cut):
    size = (copy / name).stat().st_size
    os.truncate(copy / name, size // 2) if cut else (copy / name).unlink()
    mpo_od.run(SMALL, out=copy, workers=1, report=name == "report.html")
    assert (copy / name).stat().st_size == pytest.approx(size, rel=0.01) and name in caplog.text


def test_a_solution_loads_while_the_user_has_it_open(small_run):
    with h5py.File(small_run.directory / "solution.h5"):
        assert mpo_od.load_solution(small_run.directory).arc(0).orbit.times.size


def test_a_study_and_a_run_keep_to_their_own_folders(copy, tmp_path):
    import pandas as pd

    tiny = SMALL.changed({"arcs.days": 0.5, "estimation.degree": 2})
    cases = pd.DataFrame({"tracking.range_noise_m": [1, 2]})
    options = {"vary": cases, "covariance": True, "workers": 1, "report": False}
    assert len(mpo_od.study(tiny, out=tmp_path / "study", **options).rows) == 2
    with pytest.raises(mpo_od.InputError, match="holds a study"):
        mpo_od.run(tiny, out=tmp_path / "study")
    with pytest.raises(mpo_od.InputError, match="holds a run"):
        mpo_od.study(tiny, out=copy, **options)


def test_the_scripts_of_a_copy_work_on_the_copy(tmp_path):
    (tmp_path / "s.toml").write_text(SMALL_TOML.replace("days = 2", "days = 0.5"))
    assert command("prepare", tmp_path / "s.toml", "--out", tmp_path / "one").returncode == 0
    assert command("sbatch", tmp_path / "one").returncode == 0
    scripts = shutil.copytree(tmp_path / "one", tmp_path / "other") / "slurm"
    spooled = shutil.copy(scripts / "simulate.sbatch", tmp_path / "slurm_script")
    subprocess.run(
        ["bash", spooled], env=os.environ | {"SLURM_SUBMIT_DIR": str(scripts)}, check=True
    )
    assert [path.parts[-3] for path in tmp_path.glob("*/data/arc-*")] == ["other"]


@pytest.mark.parametrize(
    "line, file",
    [
        ("0::/slurm/job_7/step_0", "slurm/job_7/memory.max"),
        ("4:memory:/job_7", "memory/job_7/memory.limit_in_bytes"),
    ],
)
def test_the_plan_sees_the_jobs_own_cgroup(tmp_path, monkeypatch, line, file):
    (tmp_path / "cgroup").write_text(line + "\n")
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("2000000000\n")
    monkeypatch.setattr(resources, "_OWN_CGROUPS", tmp_path / "cgroup")
    monkeypatch.setattr(resources, "_CGROUP_ROOT", tmp_path)
    with pytest.raises(mpo_od.InputError, match=r"there are 2\.0 GB"):
        mpo_od.run(SMALL.changed({"estimation.degree": 150}), out=tmp_path / "run")


def test_the_plan_sees_ulimit(tmp_path):
    (tmp_path / "s.toml").write_text("[estimation]\ndegree = 150\n")
    outcome = command(
        "run",
        tmp_path / "s.toml",
        "--out",
        tmp_path / "run",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9, 3 * 10**9)),
    )
    assert_refused(outcome, 2, "degree 150", "ulimit")
    assert not (tmp_path / "run/run.json").exists()


def test_a_field_keeps_its_conventions_through_pyshtools(caplog):
    field = mpo_od.read_field("messenger").to_degree(4)
    back = mpo_od.GravityField.from_pyshtools(field.to_pyshtools())
    assert (back.rotation, back.k2, back.tide_system) == (
        field.rotation,
        field.k2,
        field.tide_system,
    )
    assert field.k2 and np.array_equal(back.coefficients, field.coefficients) and not caplog.text
    mpo_od.GravityField.from_pyshtools(field.to_pyshtools() * 1.0)
    assert "has no frame" in caplog.text
