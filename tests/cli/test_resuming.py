"""Whatever ends a run, the same command finishes it with the same result."""

import json
import os
import resource
import shutil
import signal
import time
from contextlib import suppress

import h5py
import numpy as np
import psutil
import pytest

import mpo_od

from support import ROOT, SMALL, assert_refused, command, command_line, ended, started, wait_until


@pytest.fixture
def arguments(scenario_file, tmp_path):
    return ["run", scenario_file, "--out", tmp_path / "run", "--no-report"]


def names(directory):
    """Of the files, finished or not. One may vanish while it is listed."""
    return {os.path.join(folder, name) for folder, _, files in os.walk(directory) for name in files}  # noqa: PTH118


@pytest.mark.slow
def test_sigkill_at_twenty_seeded_moments(arguments, tmp_path, assert_same_field):
    out, rng, places = tmp_path / "run", np.random.default_rng(4), set()
    for _ in range(20):
        before, fresh, wanted = names(out), set(), rng.integers(1, 6)
        with started(command_line(*arguments, "--workers", rng.integers(1, 3))) as process:
            # Counting new files, not seconds, spreads the kills over the run on any machine.
            while len(fresh) < wanted and process.poll() is None:
                fresh |= names(out) - before
                time.sleep(0.001)
            time.sleep(rng.uniform(0, 0.02))
            assert process.poll() is None, ended(process).stderr
        places |= {os.path.relpath(name, out).split(os.sep)[-2:][0] for name in fresh}  # noqa: PTH206
    assert {"data", "pass-001", "pass-002"} <= places
    assert command(*arguments).returncode == 0
    assert_same_field(out)


def test_a_lost_local_worker_is_replaced(arguments, tmp_path, assert_same_field):
    with started(command_line(*arguments, "--workers", 2)) as process:
        wait_until(lambda: any((tmp_path / "run").glob("work/pass-002/normals-*.h5")))
        workers = [
            child
            for child in psutil.Process(process.pid).children()
            if "LokyProcess" in " ".join(child.cmdline())
        ]
        workers[0].kill()
        outcome = ended(process)
    assert outcome.returncode == 0 and "A worker died" in outcome.stderr
    assert_same_field(tmp_path / "run")


@pytest.mark.slow
def test_workers_do_not_outlive_a_killed_driver(arguments, tmp_path):
    def alive(child):
        with suppress(psutil.NoSuchProcess):
            return child.status() != psutil.STATUS_ZOMBIE
        return False

    with started(command_line(*arguments, "--workers", 2)) as process:
        wait_until(lambda: any((tmp_path / "run").glob("work/pass-001/normals-*.h5")))
        children = psutil.Process(process.pid).children()
        process.kill()
        assert len(children) >= 2
        wait_until(lambda: not any(map(alive, children)), seconds=30)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.slow
def test_ctrl_c_and_a_time_limit(arguments, tmp_path, assert_same_field, number):
    out = tmp_path / "run"
    with started(command_line(*arguments, "--workers", 2)) as process:
        wait_until(lambda: any(out.glob("work/pass-002/normals-*.h5")))
        os.killpg(process.pid, number)
        assert_refused(ended(process), 1, "interrupted", "resumes")
    data = {path: path.stat().st_mtime_ns for path in out.glob("data/arc*")}
    outcome = command(*arguments)
    assert (
        "Iteration 1" not in outcome.stderr and "Iteration 2: normals: 0 of" not in outcome.stderr
    )
    assert "\x1b" not in outcome.stderr + outcome.stdout
    assert data == {path: path.stat().st_mtime_ns for path in data}
    assert_same_field(out)


@pytest.mark.parametrize("limit_bytes, word", [(100, "run.json"), (50_000, "arc-0000")])
@pytest.mark.slow
def test_a_failed_write(arguments, tmp_path, assert_same_field, limit_bytes, word):
    outcome = command(
        *arguments,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit_bytes, limit_bytes)),
    )
    assert_refused(outcome, 1, word, "cannot be written")
    assert command(*arguments, "--workers", 1).returncode == 0
    assert_same_field(tmp_path / "run")


@pytest.mark.slow
def test_a_write_that_fails_at_the_very_end(arguments, tmp_path, assert_same_field):
    stopped_at("Iteration 3", tmp_path / "run")
    outcome = command(
        *arguments, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))
    )
    assert_refused(outcome, 1, "solution.h5", "cannot be written")
    assert command(*arguments).returncode == 0
    assert_same_field(tmp_path / "run")


def test_a_second_live_run_is_refused(arguments, tmp_path):
    with started(command_line(*arguments, "--workers", 1)) as process:
        wait_until((tmp_path / "run/run.json").exists)
        process.send_signal(signal.SIGSTOP)
        assert_refused(command(*arguments), 2, "another run is at work")
        assert_refused(command("normals", tmp_path / "run"), 2, "another run is at work")
        assert command("status", tmp_path / "run").returncode == 0


def test_a_changed_run_is_refused_with_the_reason(small_run, scenario_file):
    same = [scenario_file, "--out", small_run.directory]
    assert_refused(command("run", *same, "--seed", 5), 2, "seed is 1 there and 5 here")
    assert_refused(command("covariance", *same), 2, "made by `mpo-od run`")


def test_another_true_field_and_a_foreign_directory_are_refused(small_run, tmp_path):
    changed = (ROOT / "data/synthetic-8.gfc").read_text().replace("2440000.0", "2440001.0")
    (tmp_path / "other.gfc").write_text(changed)
    with pytest.raises(mpo_od.InputError, match="its true field is another"):
        mpo_od.run(SMALL.changed({"truth.field": tmp_path / "other.gfc"}), out=small_run.directory)
    (tmp_path / "data").mkdir()
    with pytest.raises(mpo_od.InputError, match="'data' that no run made"):
        mpo_od.run(SMALL, out=tmp_path)


class Stop(Exception):
    pass


def stop(*_):
    raise Stop


def stopped_at(step, out):
    def progress(name, done, total):
        if name.startswith(step) and done == total:
            raise Stop

    with pytest.raises(Stop):
        mpo_od.run(SMALL, out=out, workers=1, progress=progress)


@pytest.mark.parametrize(
    "name",
    [
        "data/arc-00002.h5",
        "truth/arc-00000.h5",
        "work/pass-003/normals-00000-00001.h5",
        "work/pass-003/course.h5",
        "work/pass-002/normals.h5",  # the matrix that the third iteration keeps
    ],
)
@pytest.mark.slow
def test_a_truncated_file_is_rebuilt(tmp_path, assert_same_field, name):
    stopped_at("Iteration 3", tmp_path)
    os.truncate(tmp_path / name, (tmp_path / name).stat().st_size - 100)
    mpo_od.run(SMALL, out=tmp_path, workers=1, report=False)
    assert_same_field(tmp_path)


def test_a_finished_run_is_not_repeated(small_run, tmp_path):
    shutil.copytree(small_run.directory, tmp_path / "moved")
    before = {path: path.stat().st_mtime_ns for path in (tmp_path / "moved").rglob("*.*")}
    assert mpo_od.run(SMALL, out=tmp_path / "moved", workers=1).summary == small_run.summary
    assert before == {path: path.stat().st_mtime_ns for path in before}


def test_one_failing_arc_is_reported_and_the_rest_are_solved(arguments, tmp_path):
    stopped_at("Simulating", tmp_path / "run")
    with h5py.File(tmp_path / "run/data/arc-00001.h5", "r+") as file:
        file["tracking/0/observations"][2, 7] = np.nan
    outcome = command(*arguments, "--workers", 1)
    assert outcome.returncode == 0 and "Not used: arc 1 " in outcome.stderr
    (failure,) = json.loads(command("status", tmp_path / "run", "--json").stdout)["failed"]
    assert failure.startswith("arc 1 ") and "not a number" in failure


def test_a_run_of_the_first_release_keeps_its_three_stages(tmp_path):
    stages = [{"iterations": 1, "pulse_sigma_m_s": sigma} for sigma in (0.01, 0.001)]
    short = SMALL.changed({"arcs.days": 0.5})
    with pytest.raises(Stop):
        mpo_od.run(
            short.changed({"estimation.stages": [*stages, {}]}),
            out=tmp_path,
            workers=1,
            progress=stop,
        )
    record = json.loads((tmp_path / "run.json").read_text())
    del record["chosen"]
    (tmp_path / "run.json").write_text(json.dumps(record | {"format_version": 1}))
    solution = mpo_od.run(short, out=tmp_path, workers=1, report=False).solution
    assert solution.converged and solution.iterations[-1].stage == 2
