"""The estimation as steps on a run directory: tasks for workers, and the solution after each pass.

Only `data/` and `work/` are read here, never `truth/`.
"""

import logging
import shutil
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from itertools import chain
from pathlib import Path

from mpo_od.campaign.arrivals import Arrivals
from mpo_od.campaign.executors import run_all
from mpo_od.campaign.progress import Progress
from mpo_od.campaign.run_directory import RunDirectory, SweepFolder
from mpo_od.errors import MpoOdError
from mpo_od.estimation import iteration
from mpo_od.estimation.arc_data import ArcData
from mpo_od.estimation.arc_fit import ArcMemory
from mpo_od.estimation.iteration import Course
from mpo_od.estimation.normals import Normals, stack_normals
from mpo_od.estimation.parameters import LOVE_NUMBERS, named
from mpo_od.estimation.recovery import ArcSolution
from mpo_od.estimation.settings import Ties
from mpo_od.estimation.sweep import ArcOutcome, GlobalCovariance, sweep_arcs
from mpo_od.estimation.ties import Chain, TiePull
from mpo_od.formats import hdf5, progress_files
from mpo_od.formats.arc_files import read_arc_data
from mpo_od.formats.normals_file import load_normals, write_normals
from mpo_od.formats.solution_file import write_solution

logger = logging.getLogger(__name__)

_STEP_NAMES = {"screen": "screening", "matrix": "normals", "check": "recovery"}


def estimate(run: RunDirectory, executor: Executor, progress: Progress, arrivals: Arrivals) -> None:
    """Iterate from wherever the directory stands, and write `solution.h5` and `normals.h5`."""
    while not run.is_solved():
        folder = current_sweep(run)
        if not progress_files.read_course(folder.course).finished:
            run_tasks(run, folder, range(len(run.scenario.tasks())), executor, progress, arrivals)
            conclude_sweep(run, folder)
        write_results_if_finished(run)
    run.clear_work()


def latest_sweep(run: RunDirectory) -> SweepFolder | None:
    """The latest pass whose course, and all that it needs from the pass before, is whole."""
    for folder in reversed(run.sweeps()):
        if not hdf5.is_sound(folder.course, "course"):
            continue
        course, before = progress_files.read_course(folder.course), run.sweep(folder.number - 1)
        needed = [(before.stacked, "normals")] if course.sweep.kind == "check" else []
        if course.finished:
            needed += [
                (before.outcomes(task), "outcomes") for task in range(len(run.scenario.tasks()))
            ]
        if all(hdf5.is_sound(path, kind) for path, kind in needed):
            return folder
    return None


def current_sweep(run: RunDirectory) -> SweepFolder:
    """The pass to work on. If there is none, the first is set up."""
    folder = latest_sweep(run)
    for later in run.sweeps():
        if folder is None or later.number > folder.number:
            shutil.rmtree(later.path)
    if folder is None:
        folder, start = run.sweep(1), hdf5.read_field_file(run.start_field)
        course = Course.begin(start, run.scenario.estimation, run.mode != "covariance")
        progress_files.write_course(folder.course, course, None)
    return folder


def is_done(folder: SweepFolder, task: int) -> bool:
    return hdf5.is_sound(folder.outcomes(task), "outcomes") and hdf5.is_sound(
        folder.normals(task), "normals"
    )


def run_tasks(
    run: RunDirectory,
    folder: SweepFolder,
    tasks: Sequence[int],
    executor: Executor,
    progress: Progress,
    arrivals: Arrivals,
) -> None:
    """Run those of the pass's `tasks` that are not done, each as soon as its data are there."""
    step = (
        f"Pass {folder.number}: {_STEP_NAMES[progress_files.read_course(folder.course).sweep.kind]}"
    )
    arcs, left = run.scenario.tasks(), [task for task in tasks if not is_done(folder, task)]
    total = sum(len(arcs[task]) for task in tasks)
    done = total - sum(len(arcs[task]) for task in left)

    def jobs() -> Iterator[tuple[Path, int, int]]:
        for task in left:
            arrivals.wait_for(arcs[task])
            yield run.path, folder.number, task

    progress(step, done, total)
    for task in run_all(executor, _sweep_task, jobs()):
        done += len(arcs[task])
        progress(step, done, total)


def conclude_sweep(run: RunDirectory, folder: SweepFolder) -> None:
    """Stack and solve a pass whose tasks are done, and set the course of the next."""
    course = progress_files.read_course(folder.course)
    settings, tasks = run.scenario.estimation, range(len(run.scenario.tasks()))
    outcomes = read_all_outcomes(run, folder)
    iteration.require_usable_arcs(outcomes)
    solution = None
    pulls: Iterable[tuple[int, TiePull]] = ()
    if course.sweep.kind == "screen":
        course = iteration.screen(course, outcomes, settings)
    else:
        normals = stack_normals(load_normals(folder.normals(task)) for task in tasks)
        ends = chain.from_iterable(
            progress_files.read_ends(folder.outcomes(task)) for task in tasks
        )
        ties = Chain(ends, normals, settings.ties or Ties())
        ties.add_to(normals)
        tied_names, iterate = normals.names, run.mode != "covariance"
        if course.sweep.kind == "check":
            normals = iteration.with_kept_matrix(
                load_normals(run.sweep(folder.number - 1).stacked), normals
            )
        course, solution = iteration.advance(
            course, normals, outcomes, settings, iterate, ties.unmet_sigma
        )
        if course.sweep.kind == "check":
            write_normals(folder.stacked, normals)
        # Other names mean that arcs have come or gone, and then a new matrix follows.
        if (
            settings.ties
            and course.sweep.kind == "check"
            and tied_names == normals.names
            and not course.finished
        ):
            pulls = ties.pulls(iterate * (solution.values - normals.values), course.matrix_arcs)
        _log(course, len(outcomes))
    shutil.rmtree(run.sweep(folder.number + 1).path, ignore_errors=True)
    progress_files.write_course(run.sweep(folder.number + 1).course, course, solution, pulls)
    for earlier in run.sweeps():
        if earlier.number < folder.number:
            shutil.rmtree(earlier.path, ignore_errors=True)
    for task in tasks:
        folder.normals(task).unlink()


def read_all_outcomes(run: RunDirectory, folder: SweepFolder) -> list[ArcOutcome]:
    paths = map(folder.outcomes, range(len(run.scenario.tasks())))
    return [outcome for path in paths for outcome in progress_files.read_outcomes(path)]


def outcomes_if_any(folder: SweepFolder, task: int) -> list[ArcOutcome]:
    try:
        return progress_files.read_outcomes(folder.outcomes(task))
    except hdf5.DamagedFileError:
        return []


def _sweep_task(path: Path, number: int, task: int) -> int:
    run = RunDirectory(path)
    folder, scenario = run.sweep(number), run.scenario
    sweep, arcs = progress_files.read_course(folder.course).sweep, scenario.tasks()[task]
    # Without the last pass's values an arc only takes a few more iterations.
    memories = {arc: ArcMemory() for arc in arcs}
    memories |= {
        outcome.index: outcome.memory for outcome in outcomes_if_any(run.sweep(number - 1), task)
    }
    covariance = None
    if sweep.kind == "check":
        last = progress_files.read_course_solution(folder.course)
        covariance = GlobalCovariance(
            last.names, last.covariance_factor, progress_files.read_pulls(folder.course, arcs)
        )
    outcomes: list[ArcOutcome] = []
    solutions: list[ArcSolution] = []

    def normals_of(some: Sequence[int]) -> Normals:
        inputs = ((_read_data(run, arc), memories[arc]) for arc in some)
        normals, own = sweep_arcs(inputs, scenario.setup(), sweep, covariance, solutions.append)
        outcomes.extend(own)
        return normals

    def each_kept() -> Iterator[Normals]:
        for arc in arcs:
            write_normals(run.arc_normals(arc), normals := normals_of([arc]))
            yield normals

    keeping = scenario.execution.keep_arc_normals and sweep.kind == "matrix"
    write_normals(folder.normals(task), stack_normals(each_kept()) if keeping else normals_of(arcs))
    progress_files.write_outcomes(folder.outcomes(task), outcomes, solutions)
    return task


def write_results_if_finished(run: RunDirectory) -> None:
    folder = current_sweep(run)
    if not (course := progress_files.read_course(folder.course)).finished:
        return
    run.summary.unlink(missing_ok=True)
    last = run.sweep(folder.number - 1)
    problems = {
        outcome.index: outcome.problem
        for outcome in read_all_outcomes(run, last)
        if outcome.problem
    }
    paths = map(last.outcomes, range(len(run.scenario.tasks())))
    solution = progress_files.read_course_solution(folder.course)
    if run.mode == "covariance":  # no estimate was made: the values are the nominal ones
        nominal = course.sweep.estimate.gravity
        field = replace(nominal, sigmas=solution.field.sigmas)
        solution = replace(solution, field=field, values=load_normals(last.stacked).values)
    write_normals(run.normals, load_normals(last.stacked))
    groups = chain.from_iterable(map(progress_files.solution_groups, paths))
    start = course.sweep.estimate.whole_field
    k2 = named(solution.names, solution.values).get(
        LOVE_NUMBERS[0], run.scenario.dynamics.love_number(start).real
    )
    field = replace(solution.field, k2=k2).completed_by(start)
    write_solution(run.solution, solution, field, course, groups, problems, run.record)
    run.clear_work()


def _read_data(run: RunDirectory, arc: int) -> ArcData:
    try:
        return read_arc_data(run.arc_data(arc))
    except hdf5.DamagedFileError as error:
        raise MpoOdError(
            f"{error}. `mpo-od simulate`, or the command that made the run, rebuilds it"
        ) from None


def _log(course: Course, arcs: int) -> None:
    last = course.history[-1]
    logger.info(
        "Iteration %d (stage %d): %d of %d arcs, median residual %.3g µm/s, step %.3g σ",
        len(course.history),
        last.stage + 1,
        last.arcs_used,
        arcs,
        1e6 * last.median_rms_m_s,
        last.step_sigma,
    )
