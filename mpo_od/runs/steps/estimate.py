"""The estimation on a run directory: tasks for workers, and each iteration's solution.

Only `data/` and `work/` are read here, never `truth/`.
"""

import logging
import shutil
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from itertools import chain

from mpo_od.dynamics.forces.tide import LOVE_NUMBERS, nominal_k2
from mpo_od.estimation.multiarc import iteration
from mpo_od.estimation.multiarc.iteration import IterationState
from mpo_od.estimation.multiarc.solving import with_kept_matrix
from mpo_od.estimation.multiarc.sweep import Sweep
from mpo_od.estimation.normals.a_priori import with_a_priori
from mpo_od.estimation.normals.equations import Normals, added
from mpo_od.estimation.normals.solver import GlobalSolution
from mpo_od.estimation.normals.ties import Chain, TiePull
from mpo_od.estimation.settings import Ties
from mpo_od.estimation.solution import Solution
from mpo_od.modelling.parameters import named
from mpo_od.runs.executors.tasks import Workers, run_all
from mpo_od.runs.steps.arrivals import Arrivals
from mpo_od.runs.steps.task import sweep_task
from mpo_od.runs.store import hdf5, iteration_files
from mpo_od.runs.store.a_priori_file import read_a_priori
from mpo_od.runs.store.directory import IterationFolder, RunDirectory
from mpo_od.runs.store.normals_file import load_normals, write_normals
from mpo_od.runs.store.settings_used import noting_settings, unused_settings
from mpo_od.runs.store.solution_file import read_arc, write_solution
from mpo_od.runs.store.work import (
    is_done,
    latest_sweep,
    partial_sums,
    read_all_outcomes,
)

logger = logging.getLogger(__name__)

_STEP_NAMES = {"screen": "screening", "matrix": "normals", "check": "recovery"}


def estimate(run: RunDirectory, workers: Workers, arrivals: Arrivals) -> None:
    """Iterate from wherever the directory stands, and write `solution.h5` and `normals.h5`."""
    while not run.is_solved():
        folder = current_sweep(run)
        if not iteration_files.read_state(folder.state).finished:
            run_tasks(run, folder, range(len(run.scenario.tasks())), workers, arrivals)
            conclude_sweep(run, folder)
        write_results_if_finished(run)
    run.clear_work()


def current_sweep(run: RunDirectory) -> IterationFolder:
    """The iteration to work on. If there is none, the first is set up."""
    folder = latest_sweep(run)
    for later in run.sweeps():
        if folder is None or later.number > folder.number:
            shutil.rmtree(later.path)
    if folder is None:
        folder, start = run.sweep(1), hdf5.read_field_file(run.start_field)
        with noting_settings(run):
            state = IterationState.begin(start, run.scenario.estimation, run.mode != "covariance")
        iteration_files.write_state(folder.state, state, None)
    return folder


def run_tasks(
    run: RunDirectory,
    folder: IterationFolder,
    tasks: Sequence[int],
    workers: Workers,
    arrivals: Arrivals,
) -> None:
    """Run those of the iteration's `tasks` that are not done, each once its data are there."""
    state = iteration_files.read_state(folder.state)
    step = f"Iteration {len(state.history) + 1}: {_STEP_NAMES[state.sweep.kind]}"
    step = step.replace("screening", "noise") if state.sweep.learning else step
    arcs, left = run.scenario.tasks(), [task for task in tasks if not is_done(run, folder, task)]
    total = sum(len(arcs[task]) for task in tasks)
    done = total - sum(len(arcs[task]) for task in left)

    def jobs() -> Iterator[tuple[RunDirectory, int, int]]:
        for task in left:
            arrivals.wait_for(arcs[task])
            yield RunDirectory(run.path, run.own_models), folder.number, task

    workers.progress(step, done, total)
    for task in run_all(workers.executor, sweep_task, jobs()):
        done += len(arcs[task])
        workers.progress(step, done, total)


def conclude_sweep(run: RunDirectory, folder: IterationFolder) -> None:
    """Stack and solve an iteration whose tasks are done, and set the state of the next."""
    with noting_settings(run):
        following = _next_state(run, folder)
    shutil.rmtree(run.sweep(folder.number + 1).path, ignore_errors=True)
    iteration_files.write_state(run.sweep(folder.number + 1).state, *following)
    for earlier in run.sweeps():
        if earlier.number < folder.number:
            shutil.rmtree(earlier.path, ignore_errors=True)


def _next_state(
    run: RunDirectory, folder: IterationFolder
) -> tuple[IterationState, GlobalSolution | None, Iterable[tuple[int, TiePull]]]:
    state = iteration_files.read_state(folder.state)
    settings, tasks = run.scenario.estimation, range(len(run.scenario.tasks()))
    outcomes = read_all_outcomes(run, folder)
    iteration.require_usable_arcs(outcomes)
    solution = None
    pulls: Iterable[tuple[int, TiePull]] = ()
    if state.sweep.kind == "screen":
        state = iteration.screen(state, outcomes, settings)
    elif not any(outcome.fitted for outcome in outcomes):
        state = iteration.skip_stage(state, settings)
    else:
        normals = _stacked(run, folder, state.sweep)
        ends = chain.from_iterable(
            iteration_files.read_ends(folder.outcomes(task)) for task in tasks
        )
        ties = Chain(ends, normals, settings.ties or Ties())
        ties.add_to(normals)
        tied_names, iterate = normals.names, run.mode != "covariance"
        last = None
        if state.sweep.kind == "check":
            last = iteration_files.read_last_solution(folder.state)
            normals = with_kept_matrix(load_normals(run.sweep(folder.number - 1).stacked), normals)
        whole = normals
        if run.scenario.files.a_priori:
            whole = with_a_priori(
                normals, read_a_priori(run.a_priori), settings.a_priori_scale, settings.kaula_rule
            )
        state, solution = iteration.advance(
            state, whole, outcomes, settings, iterate, ties.unmet_sigma, last
        )
        if state.sweep.kind == "check":
            write_normals(folder.stacked, normals)
        # Other names mean that arcs have come or gone, and then a new matrix follows.
        if (
            settings.ties
            and state.sweep.kind == "check"
            and tied_names == normals.names
            and not state.finished
        ):
            pulls = ties.pulls(iterate * (solution.values - normals.values), state.matrix_arcs)
        _log(state, len(outcomes))
    return state, solution, pulls


def _stacked(run: RunDirectory, folder: IterationFolder, sweep: Sweep) -> Normals:
    settings, sums = run.scenario.estimation, partial_sums(run, folder)
    halves = list(map(sums.total, sums.tops))
    if settings.halves and sweep.kind == "matrix" and sweep.stage == len(settings.stages) - 1:
        for number, half in enumerate(halves):
            write_normals(run.half_normals(number), half)
    return reduce(added, halves)


def write_results_if_finished(run: RunDirectory) -> None:
    folder = current_sweep(run)
    if not (state := iteration_files.read_state(folder.state)).finished:
        return
    run.summary.unlink(missing_ok=True)
    last = run.sweep(folder.number - 1)
    problems = {
        outcome.index: outcome.problem
        for outcome in read_all_outcomes(run, last)
        if outcome.problem
    }
    paths = map(last.outcomes, range(len(run.scenario.tasks())))
    solution = iteration_files.read_last_solution(folder.state)
    normals = load_normals(last.stacked)
    if run.mode == "covariance":  # no estimate was made: the values are the nominal ones
        nominal = state.sweep.estimate.gravity
        field = replace(nominal, sigmas=solution.field.sigmas)
        solution = replace(solution, field=field, values=normals.values)
    start, degree = state.sweep.estimate.whole_field, run.scenario.estimation.degree
    if solution.field.degree > degree >= 2:  # omitted degrees were carried only for their errors
        solution = replace(solution, field=solution.field.to_degree(degree))
        start = (
            start.to_degree(degree)
            if start.degree == state.sweep.estimate.gravity.degree
            else start
        )
    write_normals(run.normals, normals)
    groups = chain.from_iterable(map(iteration_files.solution_groups, paths))
    dynamics = run.scenario.dynamics
    held_k2 = nominal_k2(dynamics.k2, start)
    k2 = named(solution.names, solution.values).get(
        LOVE_NUMBERS[0], held_k2 * ("tide" in dynamics.forces)
    )
    whole = Solution(
        run.solution,
        solution,
        replace(solution.field, k2=k2).completed_by(start),
        state.converged,
        state.history,
        state.sweep.estimate.noise_scales,
        state.matrix_arcs,
        problems,
        run.record | {"inputs": run.record["inputs"] | {"unused_settings": unused_settings(run)}},
        partial(read_arc, run.solution),
    )
    write_solution(run.solution, whole, groups)
    run.clear_work()


def _log(state: IterationState, arcs: int) -> None:
    last = state.history[-1]
    logger.info(
        "Iteration %d (stage %d): %d of %d arcs, %sstep %.3g σ",
        len(state.history),
        last.stage + 1,
        last.arcs_used,
        arcs,
        f"median residual {1e6 * last.median_rms_m_s:.3g} µm/s, " * (last.median_rms_m_s >= 0),
        last.step_sigma,
    )
