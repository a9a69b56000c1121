"""Batch scripts that take a run through SLURM: a job array and a solve for each iteration."""

import math
import re
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

from mpo_od.errors import InputError
from mpo_od.formats.atomic import write_text
from mpo_od.runs.resources import Needs
from mpo_od.runs.store.directory import RunDirectory

_SPARE_MB = 1000
MAX_JOBS = 1000  # SLURM's default limit on an array

_OF_THE_SCRIPTS = ("array", "dependency", "output", "wrap", "parsable")


def write_scripts(
    run: RunDirectory, jobs: int, cores: int, options: Sequence[str], models: Path | None = None
) -> Path:
    """Write the scripts into the run's `slurm/`, and give the one that submits them."""
    if not (1 <= jobs <= MAX_JOBS and cores >= 1):
        raise InputError(
            f"the jobs must be from 1 to {MAX_JOBS} and the cores at least 1, not {jobs} and "
            f"{cores}"
        )
    for option in options:
        if not re.fullmatch(r"--[a-z][\w-]*(=[^\0\r\n]*)?", option):
            raise InputError(f"{option!r} is not an sbatch option of the form --name=value")
        if option[2:].partition("=")[0] in _OF_THE_SCRIPTS:
            raise InputError(f"{option!r} cannot be given: the scripts set it for each job")
    given = {option[2:].partition("=")[0] for option in options}
    if given & {"mem", "mem-per-gpu"}:  # sbatch refuses two ways to ask for memory
        given.add("mem-per-cpu")
    tasks = run.scenario.tasks()
    arcs_per_job = math.ceil(len(tasks) / jobs) * len(tasks[0])
    last_job = math.ceil(run.scenario.arcs.count / arcs_per_job) - 1
    mpo_od = f"{shlex.quote(sys.executable)} -m mpo_od"
    workers = '--workers "${SLURM_CPUS_PER_TASK:-1}"'
    workers += f" --models {shlex.quote(str(models.absolute()))}" if models else ""
    needs = Needs.of(run.scenario)

    def job(name: str, cpus: int, *lines: str) -> list[str]:
        memory_mb = _SPARE_MB + math.ceil(
            (needs.driver / cpus if name == "solve" else needs.worker) / 1e6
        )
        settings = [
            f"job-name=mpo-od-{name}",
            f"cpus-per-task={cpus}",
            f"mem-per-cpu={memory_mb}M",
            "time=01:00:00",
        ]
        settings = [setting for setting in settings if setting.partition("=")[0] not in given]
        return [*(f"#SBATCH --{setting}" for setting in settings), *_preamble(run), *lines]

    scripts = {
        "simulate.sbatch": job("simulate", min(cores, 2), f'{mpo_od} simulate "$run" {workers}'),
        "normals.sbatch": job(
            "normals",
            cores,
            f"first=$((SLURM_ARRAY_TASK_ID * {arcs_per_job}))",
            f'{mpo_od} normals "$run" --arcs "$first-$((first + {arcs_per_job - 1}))" {workers}',
        ),
        "solve.sbatch": job(
            "solve",
            min(cores, 4),
            f'{mpo_od} solve "$run"',
            'if [ -f "$run/solution.h5" ]; then',
            f'    {mpo_od} report "$run"',
            "else",
            '    bash "$run/slurm/submit.sh" next-pass',
            "fi",
        ),
        "submit.sh": [
            "# Submits the run. After a failure or a time limit, run it again: it resumes.",
            *_preamble(run),
            'cd "$run/slurm"',
            f'submit() {{ sbatch {shlex.join(["--parsable", *options])} "$@" | cut -d";" -f1; }}',
            "after=()",
            'if [ "${1:-}" != next-pass ]; then',
            "    simulate=$(submit --output=simulate-%j.log simulate.sbatch)",
            '    after=(--dependency="afterok:$simulate" --kill-on-invalid-dep=yes)',
            "fi",
            f'normals=$(submit ${{after[@]+"${{after[@]}}"}} --array=0-{last_job} '
            "--output=normals-%A-%a.log normals.sbatch)",
            'solve=$(submit --dependency="afterany:$normals" --output=solve-%j.log solve.sbatch)',
            'echo "Submitted the array $normals and the solve $solve."',
        ],
    }
    for name, lines in scripts.items():
        write_text(run.path / "slurm" / name, "\n".join(["#!/bin/bash", *lines]) + "\n")
    return run.path / "slurm" / "submit.sh"


def _preamble(run: RunDirectory) -> list[str]:
    return ["set -euo pipefail", f"run={shlex.quote(str(run.path))}"]
