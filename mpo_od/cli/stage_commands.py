"""The commands that do one step of a run, and those that serve batch jobs."""

import json
import re
import shlex
from dataclasses import asdict
from typing import Annotated

import typer

from mpo_od.cli import options
from mpo_od.cli.display import announce, conclude, showing_progress
from mpo_od.errors import InputError


def prepare(
    out: options.Out,
    scenario: options.ScenarioName = "quick",
    field: options.TrueField = None,
    days: options.Days = None,
    seed: options.Seed = None,
    covariance: options.FormalOnly = False,
    models: options.Models = None,
) -> None:
    """Make a run directory for the single steps or for sbatch."""
    from mpo_od.runs.jobs import simulation_job
    from mpo_od.runs.steps import single_steps

    chosen = options.chosen_scenario(scenario, field, days, seed, models)
    announce(
        single_steps.prepare(simulation_job("covariance" if covariance else "run", chosen), out),
        out,
    )


def simulate(
    directory: options.Directory, workers: options.Workers = None, models: options.Models = None
) -> None:
    """Step 1: simulate the data, or read a fit's files. Damaged data are rebuilt."""
    from mpo_od.runs.steps import single_steps

    with showing_progress() as progress:
        single_steps.simulate_stage(options.open_run(directory, models), workers, progress)


def normals(
    directory: options.Directory,
    arcs: Annotated[str | None, typer.Option(metavar="FIRST-LAST", help="By default, all.")] = None,
    workers: options.Workers = None,
    models: options.Models = None,
) -> None:
    """Step 2: fit a range of arcs and sum their normal equations."""
    from mpo_od.runs.steps import single_steps

    chosen = None
    if arcs is not None:
        if not (match := re.fullmatch(r"\s*(\d{1,9})(?:\s*-\s*(\d{1,9}))?\s*", arcs)):
            raise InputError(f"--arcs takes a number or a range such as 0-15, not '{arcs}'")
        chosen = range(int(match[1]), int(match[2] or match[1]) + 1)
    with showing_progress() as progress:
        single_steps.normals_stage(options.open_run(directory, models), chosen, workers, progress)


def solve(directory: options.Directory) -> None:
    """Step 3: stack and solve. Repeat steps 2 and 3 until solution.h5 appears."""
    from mpo_od.runs.steps import single_steps

    with showing_progress():
        finished = single_steps.solve_stage(options.open_run(directory))
    print(f"Next: mpo-od {'report' if finished else 'normals'} {shlex.quote(str(directory))}")


def report(directory: options.Directory) -> None:
    """Step 4: write the field, the report and the summary."""
    from mpo_od.runs.steps import single_steps

    conclude(single_steps.report_stage(options.open_run(directory)))


def status(
    directory: options.Directory,
    as_json: Annotated[bool, typer.Option("--json", help="For scripts.")] = False,
) -> None:
    """Say what is done, what has failed and what is left."""
    from mpo_od.runs.status import status as status_of

    found = status_of(options.open_run(directory))
    if as_json:
        print(json.dumps(asdict(found), indent=2))
        return
    verdict = {None: "", True: ", converged", False: ", NOT converged"}[found.converged]
    print("Finished" if found.step == "finished" else f"Next step: {found.step}")
    print(f"Iterations: {found.iterations}{verdict}")
    print(f"Done: {found.arcs_done} of {found.arcs} arcs")
    print(f"Left: {f'arcs {found.arcs_left}' if found.arcs_left else 'none'}")
    print(f"Failed: {len(found.failed)}", *found.failed, sep="\n  ")


def sbatch(
    directory: options.Directory,
    jobs: Annotated[int, typer.Option(metavar="N", help="The most jobs in the array.")] = 24,
    cores: Annotated[int, typer.Option(metavar="N", help="Cores for each of them.")] = 1,
    option: options.SbatchOptions = None,
    models: options.Models = None,
) -> None:
    """Write SLURM scripts that take a prepared directory through all the steps."""
    from mpo_od.runs.executors import slurm

    (run := options.open_run(directory, models)).require_models()
    script = slurm.write_scripts(run, jobs, cores, option or [], models)
    print(f"Submit with: bash {shlex.quote(str(script))}")
