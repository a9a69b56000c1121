"""The same run on Dask, on MPI, in single steps and through the batch scripts."""

import json
import os
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from support import (
    MODELS,
    SMALL_TOML,
    assert_refused,
    command,
    command_line,
    ended,
    started,
    wait_until,
)

TOOLS = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


@pytest.fixture
def dask_cluster(tmp_path):
    """A real scheduler and two workers on loopback: its address, and the workers."""
    distributed = pytest.importorskip("distributed")
    dask, file = shutil.which("dask", path=TOOLS), tmp_path / "scheduler.json"
    local = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        file,
    ]
    with ExitStack() as stack:
        stack.enter_context(started([dask, "scheduler", "--port", "0", *local], **QUIET))
        worker = [
            dask,
            "worker",
            "--nthreads",
            "2",
            "--no-nanny",
            "--local-directory",
            tmp_path,
            *local,
        ]
        workers = [stack.enter_context(started(worker, **QUIET)) for _ in range(2)]
        with distributed.Client(scheduler_file=file) as client:
            client.wait_for_workers(2, timeout=100)
        yield json.loads(file.read_text())["address"], workers


@pytest.mark.slow
def test_dask_with_tied_arcs(dask_cluster, tied, tmp_path, assert_same_field):
    outcome = command(
        "run",
        tied[0],
        "--out",
        tmp_path / "run",
        "--no-report",
        *MODELS,
        "--scheduler",
        dask_cluster[0],
    )
    assert outcome.returncode == 0, outcome.stderr
    assert_same_field(tmp_path / "run", tied[1])


@pytest.mark.slow
def test_dask_loses_a_worker(dask_cluster, scenario_file, tmp_path, assert_same_field):
    (address, workers), out = dask_cluster, tmp_path / "run"
    with started(
        command_line("run", scenario_file, "--out", out, "--no-report", "--scheduler", address)
    ) as driver:
        wait_until(lambda: any(out.glob("work/pass-002/normals-*.h5")))
        workers[0].send_signal(signal.SIGKILL)
        assert ended(driver).returncode == 0
    assert_same_field(out)


def test_a_scheduler_that_cannot_be_used(scenario_file, tmp_path):
    pytest.importorskip("distributed")
    outcome = command("run", scenario_file, "--out", tmp_path, "--scheduler", "tpc://127.0.0.1:1")
    assert_refused(outcome, 2, "Dask scheduler at tpc://127.0.0.1:1")


@pytest.fixture
def mpiexec():
    pytest.importorskip("mpi4py")
    return [shutil.which("mpiexec", path=TOOLS) or pytest.skip("there is no mpiexec"), "-n", "3"]


@pytest.mark.parametrize("with_ties", [False, True])
def test_mpi(mpiexec, scenario_file, small_run, tied, tmp_path, assert_same_field, with_ties):
    file, reference = tied if with_ties else (scenario_file, small_run)
    launcher = ["-m", "mpi4py.futures"] if with_ties else []  # both ways to start must work
    python, *rest = command_line(
        "run", file, "--out", tmp_path / "run", "--no-report", *MODELS * with_ties
    )
    with started([*mpiexec, python, *launcher, *rest], stdin=subprocess.DEVNULL) as process:
        outcome = ended(process)
    assert outcome.returncode == 0, outcome.stderr
    assert outcome.stdout.count("Converged") == 1
    assert_same_field(tmp_path / "run", reference)


def test_under_mpi_bad_input_gets_one_message(mpiexec, tmp_path):
    with started(
        [*mpiexec, *command_line("run", "quik", "--out", tmp_path)], stdin=subprocess.DEVNULL
    ) as process:
        outcome = ended(process)
    assert_refused(outcome, 2, "quick")
    assert outcome.stderr.count("Error") == 1


@pytest.mark.slow
def test_single_steps_with_tied_arcs_and_their_status(tied, tmp_path, assert_same_field):
    out = tmp_path / "run"

    def step(*arguments):
        outcome = command(*arguments)
        assert outcome.returncode == 0, outcome.stderr
        return outcome.stdout

    step("prepare", tied[0], "--out", out, *MODELS)
    assert json.loads(step("status", out, "--json"))["step"] == "simulate"
    assert_refused(command("simulate", out), 2, "needs its models, Yukawa")
    assert_refused(command("normals", out, *MODELS), 1, "mpo-od simulate")
    step("simulate", out, "--workers", 1, *MODELS)
    step("normals", out, "--arcs", "1", "--workers", 1, *MODELS)
    assert "Done: 1 of 4 arcs\nLeft: arcs 0, 2-3" in step("status", out)
    assert_refused(command("solve", out), 1, "lacks the arcs 0, 2-3")
    assert_refused(command("normals", out, "--arcs", "9-12"), 2, "has the arcs 0-3")
    while not (out / "solution.h5").exists():
        with ExitStack() as stack:  # at the same time, as in a job array
            halves = [
                command_line("normals", out, "--arcs", arcs, "--workers", 1, *MODELS)
                for arcs in ("0-1", "2-99")
            ]
            assert [
                ended(job).returncode
                for job in [stack.enter_context(started(half)) for half in halves]
            ] == [0, 0]
        step("solve", out)
    step("report", out)
    assert step("status", out).startswith("Finished")
    assert_same_field(out, tied[1])


FAKE_SBATCH = """#!/bin/bash
# Runs a job at once, and notes its arguments.
printf '%s\\n' "$@" >> "$SBATCH_NOTES"
last=0
for word in "$@"; do case $word in --array=0-*) last=${word#--array=0-};; esac; done
for k in $(seq 0 "$last"); do SLURM_ARRAY_TASK_ID=$k bash "${@: -1}" >&2 || exit 1; done
echo "17;cluster"
"""


@pytest.mark.slow
def test_the_batch_scripts_finish_a_run_and_keep_text_as_text(tied, tmp_path, assert_same_field):
    out, comment = tmp_path / "a run's $(touch hit) `touch hit` %j", "--comment=$(touch hit); 'x'"
    (tmp_path / "sbatch").write_text(FAKE_SBATCH)
    (tmp_path / "sbatch").chmod(0o755)
    assert command("prepare", tied[0], "--out", out, *MODELS).returncode == 0
    assert_refused(
        command("sbatch", out, "--option", "--a=1\ntouch hit", *MODELS), 2, "not an sbatch option"
    )
    assert (
        command(
            "sbatch", out, "--jobs", 2, f"--option={comment}", "--option=--mem=8G", *MODELS
        ).returncode
        == 0
    )
    assert "--mem" not in (out / "slurm/normals.sbatch").read_text()
    environment = os.environ | {
        "PATH": f"{tmp_path}{os.pathsep}{TOOLS}",
        "SBATCH_NOTES": str(tmp_path / "notes"),
    }
    subprocess.run(
        ["bash", out / "slurm/submit.sh"],
        env=environment,
        cwd=tmp_path,
        check=True,
        capture_output=True,
    )
    assert {comment, "--dependency=afterany:17", "--array=0-1"} <= set(
        (tmp_path / "notes").read_text().splitlines()
    )
    assert not list(tmp_path.rglob("hit"))
    assert_same_field(out, tied[1])


def test_a_job_queue_option_that_does_not_exist(tmp_path):
    pytest.importorskip("dask_jobqueue")
    (tmp_path / "mine.toml").write_text(
        f"{SMALL_TOML}\n[execution.jobqueue]\noptions = {{ partitoin = 'short' }}"
    )
    assert_refused(
        command("run", tmp_path / "mine.toml", "--out", tmp_path / "run"),
        2,
        "execution.jobqueue",
        "partitoin",
    )


SHORT_LIVED_SBATCH = """#!/bin/bash
# The first job is killed, as at its walltime, once the run has written some of its data.
setsid bash -c "$(cat "$1")" > /dev/null 2>&1 &
job=$!
if mkdir "$RUN.first" 2> /dev/null; then
    (until [ -e "$RUN/data/arc-00000.h5" ]; do sleep 0.05; done
     kill -KILL -- -$job) > /dev/null 2>&1 &
fi
echo "Submitted batch job $job"
"""


@pytest.mark.slow
def test_jobs_that_reach_their_walltime_are_submitted_again(tmp_path, assert_same_field):
    pytest.importorskip("dask_jobqueue")
    for name, script in (
        ("sbatch", SHORT_LIVED_SBATCH),
        ("scancel", '#!/bin/bash\nkill -KILL -- "-$1"\nexit 0\n'),
    ):
        (tmp_path / name).write_text(script)
        (tmp_path / name).chmod(0o755)
    scheduler = 'scheduler_options = { host = "127.0.0.1", dashboard_address = "127.0.0.1:0" }'
    local = 'worker_extra_args = ["--host", "127.0.0.1", "--no-dashboard"]'
    options = f'{{ {scheduler}, local_directory = "{tmp_path}", {local} }}'
    (tmp_path / "mine.toml").write_text(
        f"{SMALL_TOML}\n[execution.jobqueue]\npatience_s = 1\noptions = {options}"
    )
    environment = os.environ | {
        "PATH": f"{tmp_path}{os.pathsep}{TOOLS}",
        "RUN": str(tmp_path / "run"),
    }
    outcome = command(
        "run", tmp_path / "mine.toml", "--out", tmp_path / "run", "--no-report", env=environment
    )
    assert outcome.returncode == 0 and "A worker died" in outcome.stderr, outcome.stderr
    assert_same_field(tmp_path / "run")
