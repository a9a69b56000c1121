"""Batch scripts that take a run through SLURM: a job array and a solve for each iteration."""

import math
import re
import shlex
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from mpo_od.errors import InputError
from mpo_od.formats.atomic import write_text
from mpo_od.runs.resources import Needs
from mpo_od.runs.store.directory import RunDirectory
from mpo_od.scenario.scenario import Scenario

_SPARE_MB = 1000
MAX_JOBS = 1000  # SLURM's default limit on an array

_OF_THE_SCRIPTS = ("array", "dependency", "output", "wrap", "parsable")
# So that a copy of the directory works on itself. SLURM runs a job's script from its own spool, and
# then the scripts lie where the job was submitted.
_PREAMBLE = (
    "set -euo pipefail",
    'scripts=$(dirname -- "${BASH_SOURCE[0]}")',
    '[ -f "$scripts/submit.sh" ] || scripts=${SLURM_SUBMIT_DIR:-.}',
    'run=$(CDPATH= cd -- "$scripts/.." && pwd)',
)


def write_scripts(
    run: RunDirectory, jobs: int, cores: int, options: Sequence[str], models: Path | None = None
) -> Path:
    """Write the scripts into the run's `slurm/`, and give the one that submits them."""
    if not (1 <= jobs <= MAX_JOBS and cores >= 1):
        raise InputError(
            f"the jobs must be from 1 to {MAX_JOBS} and the cores at least 1, not {jobs} and "
            f"{cores}"
        )
    given = _option_names(options)
    tasks = run.scenario.tasks()
    arcs_per_job = math.ceil(len(tasks) / jobs) * len(tasks[0])
    last_job = math.ceil(run.scenario.arcs.count / arcs_per_job) - 1
    mpo_od = f"{shlex.quote(sys.executable)} -m mpo_od"
    workers = '--workers "${SLURM_CPUS_PER_TASK:-1}"'
    workers += f" --models {shlex.quote(str(models.absolute()))}" if models else ""
    needs = Needs.of(run.scenario)

    def job(name: str, cpus: int, *lines: str) -> list[str]:
        memory = needs.driver / cpus if name == "solve" else needs.worker
        return [*_head(name, cpus, memory, given), *_PREAMBLE, *lines]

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
            *_PREAMBLE,
            'cd "$run/slurm"',
            _submit_function(options),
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
    return _written(run.path / "slurm", scripts)


def write_study_scripts(
    out: Path, words: Sequence[str], members: Sequence[Scenario], options: Sequence[str]
) -> Path:
    """An array runs the members of the command `words`, and then that command gathers them."""
    given, jobs, folder = (
        _option_names(options),
        min(len(members), MAX_JOBS),
        out.absolute() / "slurm",
    )
    memory = max(max(needs.worker, needs.driver) for needs in map(Needs.of, members))
    start = [*_PREAMBLE, f"cd {shlex.quote(str(Path.cwd()))}"]
    command = (
        shlex.join([sys.executable, "-m", "mpo_od", *words, "--workers", "1"]) + ' --out "$run"'
    )
    scripts = {
        "member.sbatch": [
            *_head("member", 1, memory, given),
            *start,
            f'{command} --member "$SLURM_ARRAY_TASK_ID/{jobs}"',
        ],
        "gather.sbatch": [*_head("gather", 1, memory, given), *start, command],
        "submit.sh": [
            "# Submits the study. After a failure or a time limit, run it again: it resumes.",
            *_PREAMBLE,
            'cd "$run/slurm"',
            _submit_function(options),
            f"members=$(submit --array=0-{jobs - 1} --output=member-%A-%a.log member.sbatch)",
            'gather=$(submit --dependency="afterany:$members" --output=gather.log gather.sbatch)',
            'echo "Submitted the array $members and the job $gather."',
        ],
    }
    return _written(folder, scripts)


def _option_names(options: Sequence[str]) -> set[str]:
    for option in options:
        if not re.fullmatch(r"--[a-z][\w-]*(=[^\0\r\n]*)?", option):
            raise InputError(f"{option!r} is not an sbatch option of the form --name=value")
        if option[2:].partition("=")[0] in _OF_THE_SCRIPTS:
            raise InputError(f"{option!r} cannot be given: the scripts set it for each job")
    given = {option[2:].partition("=")[0] for option in options}
    # sbatch refuses two ways to ask for memory.
    return given | {"mem-per-cpu"} if given & {"mem", "mem-per-gpu"} else given


def _head(name: str, cpus: int, bytes_per_cpu: float, given: set[str]) -> list[str]:
    memory_mb = _SPARE_MB + math.ceil(bytes_per_cpu / 1e6)
    settings = {
        "job-name": f"mpo-od-{name}",
        "cpus-per-task": cpus,
        "mem-per-cpu": f"{memory_mb}M",
        "time": "01:00:00",
    }
    return [f"#SBATCH --{key}={value}" for key, value in settings.items() if key not in given]


def _submit_function(options: Sequence[str]) -> str:
    return f'submit() {{ sbatch {shlex.join(["--parsable", *options])} "$@" | cut -d";" -f1; }}'


def _written(folder: Path, scripts: Mapping[str, list[str]]) -> Path:
    for name, lines in scripts.items():
        write_text(folder / name, "\n".join(["#!/bin/bash", *lines]) + "\n")
    return folder / "submit.sh"
