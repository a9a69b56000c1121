"""Whole jobs: from a scenario to a report."""

import json
import logging
import time
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any

from mpo_od.analysis.assessment import Assessment
from mpo_od.analysis.budget import Budget
from mpo_od.analysis.contributions import sigmas_by_data
from mpo_od.analysis.earth import with_earth
from mpo_od.analysis.halves import Halves
from mpo_od.analysis.summary import summarise
from mpo_od.environment.earth_orientation import ArcOrientation
from mpo_od.environment.leap_seconds import using_leap_seconds
from mpo_od.errors import EstimationError, MpoOdError
from mpo_od.estimation.arc.errors import WITH
from mpo_od.estimation.solution import Solution
from mpo_od.formats.atomic import write_text
from mpo_od.formats.gravity.fields import FieldSource
from mpo_od.formats.gravity.icgem import write_icgem
from mpo_od.formats.table import write_table
from mpo_od.ingest.edits import write_edits
from mpo_od.modelling.model import Model
from mpo_od.runs.executors.clusters import dask_executor
from mpo_od.runs.executors.local import import_ahead, local_executor, require_workers
from mpo_od.runs.executors.tasks import WorkerLostError, Workers, run_all
from mpo_od.runs.jobs import Job, fit_job, simulation_job
from mpo_od.runs.ledger import fit_ledger, idle_edits, idle_mishaps
from mpo_od.runs.progress import Progress, silent
from mpo_od.runs.provenance import spacecraft_of
from mpo_od.runs.resources import workers_that_fit
from mpo_od.runs.result import RunResult, assess_run, stored_summary
from mpo_od.runs.steps.estimate import estimate
from mpo_od.runs.steps.normal_points import write_normal_points
from mpo_od.runs.steps.products import write_fit_products
from mpo_od.runs.store.arc_files import read_orientation
from mpo_od.runs.store.directory import RunDirectory
from mpo_od.runs.store.manifest import changed_products, record_products
from mpo_od.runs.store.normals_file import load_normals
from mpo_od.runs.store.settings_used import noting_settings
from mpo_od.runs.store.solution_file import load_solution, remembering_arcs
from mpo_od.runs.update import history_of
from mpo_od.scenario.loading import as_scenario
from mpo_od.scenario.scenario import Scenario

logger = logging.getLogger(__name__)

_MOST_RESTARTS = 3


def run(
    scenario: Scenario | str | Path = "quick",
    *,
    out: str | Path,
    field: FieldSource | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    report: bool = True,
    progress: Progress = silent,
    models: Iterable[Model] = (),
) -> RunResult:
    """Simulate, estimate and report in the directory `out`. Called again, it resumes.

    `field` is the true field, in place of the scenario's. A run that does not converge returns
    like any other: see `summary["converged"]` and `summary["warnings"]`. `models` are forces,
    corrections and observables of one's own.
    """
    return carry_out(
        simulation_job("run", as_scenario(scenario, models), field),
        out,
        workers,
        executor,
        report,
        progress,
    )


def covariance(
    scenario: Scenario | str | Path = "quick",
    *,
    out: str | Path,
    field: FieldSource | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    report: bool = True,
    progress: Progress = silent,
    models: Iterable[Model] = (),
) -> RunResult:
    """Like `run`, but formal errors only: no noise is drawn and nothing is iterated."""
    return carry_out(
        simulation_job("covariance", as_scenario(scenario, models), field),
        out,
        workers,
        executor,
        report,
        progress,
    )


def fit(
    scenario: Scenario | str | Path,
    *,
    out: str | Path,
    tracking: Sequence[str | Path] | str | Path | None = None,
    orbit: str | Path | None = None,
    field: FieldSource | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    report: bool = True,
    progress: Progress = silent,
    models: Iterable[Model] = (),
    update: bool = False,
) -> RunResult:
    """Estimate from a user's data. What is not given here comes from the scenario's `files`.

    With `update`, a finished run in `out` is brought up to date with files that have changed.
    """
    given = {"files.tracking": tracking, "files.orbit": orbit}
    chosen = as_scenario(scenario, models).changed(
        {key: value for key, value in given.items() if value}
    )
    return carry_out(
        fit_job(chosen, field, update=update), out, workers, executor, report, progress
    )


def finish(directory: RunDirectory, started: float, report: bool, executor: Executor) -> RunResult:
    """Write the field, the report and the summary of a solved run, unless they are there whole."""
    summary, changed = stored_summary(directory), changed_products(directory.path, report)
    for path in changed or ():
        logger.warning("%s is missing, or is not as it was written. It is written again.", path)
    if summary and changed == [] and (not report or (directory.path / "report.html").exists()):
        return RunResult(directory.path, summary)
    seconds = summary and summary.get("seconds")
    summary = _write_products(directory, report, executor)
    summary["seconds"] = seconds or round(time.monotonic() - started, 1)
    write_text(directory.summary, json.dumps(summary, indent=2, allow_nan=False) + "\n")
    record_products(directory.path, report)
    return RunResult(directory.path, summary)


def _write_products(directory: RunDirectory, report: bool, executor: Executor) -> dict[str, Any]:
    """Gives the summary."""
    if report:
        import_ahead(executor, "mpo_od.report.printed", "mpo_od.report.page")
    halves = _of_halves(directory)  # before the whole's covariance takes its share of the memory
    assessment = assess_run(directory, remembering_arcs(load_solution(directory.path)))
    solution, inputs, real = (
        assessment.solution,
        directory.record["inputs"],
        directory.mode == "fit",
    )
    write_icgem(directory.path / "field.gfc", solution.field)
    summary = summarise(assessment)
    if directory.members:
        _write_report(directory, assessment, summary, executor if report else None)
        return summary
    if idle := idle_edits(directory) + idle_mishaps(directory, assessment.mishaps):
        summary["remarks"] = [*summary.get("remarks", ()), *idle]
    if "findings" in summary:
        comments = (f"{one['what']}; {one['action']}" for one in summary["findings"])
        with using_leap_seconds(inputs.get("leap_seconds")):
            write_edits(
                directory.path / "edits.csv", zip(assessment.findings, comments, strict=True)
            )
    if real:
        with using_leap_seconds(inputs.get("leap_seconds")):
            write_fit_products(directory, solution)
        fitted = assessment.observations.sum(axis=1).astype(int).tolist()
        summary |= fit_ledger(directory, solution, fitted).figures()
    orientations = _orientations(directory, solution)
    summary = with_earth(summary, orientations, inputs.get("ancillary", {}), real)
    summary |= halves | {key: inputs[key] for key in ("stations",) if key in inputs}
    if updates := history_of(directory, summary):
        summary["updates"] = updates
    write_normal_points(
        directory.path / "normal-points.csv", solution, directory.scenario.central_body()
    )
    _write_report(directory, assessment, summary, executor if report else None)
    return summary


def _write_report(
    directory: RunDirectory,
    assessment: Assessment,
    summary: dict[str, Any],
    executor: Executor | None,
) -> None:
    """With the error budget, which is added to the summary. Without an executor, only that."""
    if budget := Budget.of(assessment, directory.scenario.estimation):
        summary["error_budget"] = budget.table()
    if by_data := sigmas_by_data(assessment):
        summary["sigma_by_data"] = by_data
    table = summary.get("error_budget", {}) | {WITH + part: own for part, own in by_data.items()}
    if quantities := dict.fromkeys(name for own in table.values() for name in own):
        rows = ([name, *(own.get(name, "") for own in table.values())] for name in quantities)
        write_table(directory.path / "error-budget.csv", ("quantity", *table), rows)
    if executor:
        from mpo_od.report.page import write_report

        scenario = directory.scenario
        about = scenario.spans(), scenario.declared_parameters(), spacecraft_of(directory)
        write_report(
            directory.path, assessment, summary, *about, partial(run_all, executor), budget
        )


def carry_out(
    job: Job,
    out: str | Path,
    workers: int | None,
    executor: Executor | None,
    report: bool,
    progress: Progress,
) -> RunResult:
    if workers is not None:
        require_workers(workers)
    if job.updating or not RunDirectory(Path(out)).is_solved():
        local = executor is None and (
            workers is not None or job.scenario.execution.jobqueue is None
        )
        fitting = workers_that_fit(
            job.scenario, workers, Path(out).absolute(), local, job.identity.mode == "covariance"
        )
        workers = fitting if local else workers
    with job.claimed(out) as directory:
        restarts_left, done = _MOST_RESTARTS if executor is None else 0, directory.finished_files()
        while True:
            try:
                with noting_settings(directory):
                    starting = worker_pool(
                        job.scenario, workers, executor, len(job.scenario.tasks())
                    )
                with starting as pool:
                    arrivals = job.begin_data(directory, Workers(pool, progress))
                    estimate(directory, Workers(pool, progress), arrivals)
                    arrivals.wait_for_all()
                    result = finish(directory, job.started, report, pool)
                if directory.updated and not result.summary["converged"]:
                    raise EstimationError(
                        "the update did not converge, so the run stays as it was. The attempt is "
                        f"in {directory.path}"
                    )
                return RunResult(Path(out).absolute(), result.summary)
            except WorkerLostError:
                if restarts_left == 0:
                    raise
                # Workers that reach their time limit are replaced for as long as they get work
                # done.
                before, done = done, directory.finished_files()
                restarts_left = _MOST_RESTARTS if done - before else restarts_left - 1
                logger.warning("A worker died. New workers take up the unfinished tasks.")


def worker_pool(
    scenario: Scenario, workers: int | None, executor: Executor | None, tasks: int
) -> AbstractContextManager[Executor]:
    if executor is not None:
        return nullcontext(executor)
    if workers is None and (queue := scenario.execution.jobqueue) is not None:
        return dask_executor(queue)
    return local_executor(workers, tasks)


def _of_halves(directory: RunDirectory) -> dict[str, Any]:
    """Their figures, and their fields beside their normal equations."""
    paths, halves = [directory.half_normals(number) for number in (0, 1)], None
    if directory.members or not directory.halves:
        return {}
    with suppress(MpoOdError):
        halves = Halves.of(map(load_normals, paths), directory.scenario.estimation)
    if halves is None:
        return {"halves": {"problem": "the arcs do not make two halves that can both be solved"}}
    for number, field in enumerate(halves.fields):
        write_icgem(paths[number].with_name(f"field-{number}.gfc"), field)
    return {"halves": halves.figures()}


def _orientations(directory: RunDirectory, solution: Solution) -> list[ArcOrientation]:
    """The data of a finished run may have been cleared away."""
    paths = map(directory.arc_data, solution.arc_numbers)
    return list(filter(None, (read_orientation(path) for path in paths if path.exists())))
