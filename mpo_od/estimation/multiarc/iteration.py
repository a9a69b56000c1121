"""After each iteration over the arcs: what is solved, and which iteration comes next."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from mpo_od.arcs.data import NO_DATA
from mpo_od.environment.gravity_field import GravityField, parameter_names
from mpo_od.errors import EstimationError
from mpo_od.estimation.multiarc.pooling import (
    FEWEST_FREEDOMS,
    mean_freedoms,
    pooled,
    shows_omitted_degrees,
)
from mpo_od.estimation.multiarc.solving import require_effect, solve
from mpo_od.estimation.multiarc.station_noise import noise_scales
from mpo_od.estimation.multiarc.sweep import ArcOutcome, Sweep, SweepKind
from mpo_od.estimation.normals.equations import Normals
from mpo_od.estimation.normals.solver import GlobalSolution
from mpo_od.estimation.settings import EstimationSettings
from mpo_od.estimation.setup import GlobalEstimate
from mpo_od.modelling.parameters import matches_any, named
from mpo_od.numerics.arrays import norm

# After a step this small the orbits are within metres of the final ones, and so is the matrix.
_KEEP_MATRIX_BELOW_SIGMA = 30.0
# After a longer one from an earlier stage's field, it is on trial: the next step shows its error.
_TRY_MATRIX_BELOW_SIGMA, _PROVEN_CONTRACTION = 300.0, 5e-3
# After a longer step, the field's errors were in the residuals from which the noise was learned.
_SETTLED_SIGMA, _CLEAN_SIGMA, _SETTLED_LEVEL = 1.5, 5.0, 1.5
_SLOWEST_CONTRACTION, _FEW_LOWERED = 0.5, 5e-3
_NOTABLE_MISFIT = 0.02
_MORE_DEGREES, _HIGHEST_CARRIED = 20, 50


@dataclass(frozen=True)
class Iteration:
    """The record of one solution."""

    stage: int
    arcs_used: int
    median_rms_m_s: float
    step_sigma: float
    variance_factor: float
    degree: int = 0
    """To which the field was carried; 0 if that was not recorded."""


@dataclass(frozen=True)
class IterationState:
    """Where the estimation stands between two iterations."""

    sweep: Sweep
    """The next iteration, or the last one once `finished`."""
    history: tuple[Iteration, ...] = ()
    matrix_arcs: tuple[int, ...] = ()
    """The arcs in the last normal matrix."""
    finished: bool = False
    converged: bool = False
    omission_tested: bool = False
    """The data have been asked whether they show degrees above those now carried."""
    matrix_lowered: float = 1.0
    """The share of the points that were weighted down in the last normal matrix."""

    @classmethod
    def begin(cls, start_field: GravityField, settings: EstimationSettings, iterate: bool) -> Self:
        estimate = GlobalEstimate(start_field.to_degree(settings.degree), start=start_field)
        return cls(_first_sweep(0 if iterate else len(settings.stages) - 1, estimate, settings))


def screen(
    state: IterationState, outcomes: Sequence[ArcOutcome], settings: EstimationSettings
) -> IterationState:
    """After a `screen` iteration: pool what it learned, and leave out arcs far from a neighbour."""
    if state.sweep.learning:
        state = _after_learning(state, outcomes, settings)
        if state.sweep.kind != "screen":
            return state
    limit_m = settings.stages[state.sweep.stage].screen_overlap_m or np.inf
    left_out: dict[int, str] = {}
    for earlier, later in pairwise(outcomes):
        gap_m = norm(later.end_positions[0] - earlier.end_positions[1])
        if later.index == earlier.index + 1 and gap_m > limit_m:
            reason = f"its overlap of {gap_m / 1e3:.1f} km fails the screening"
            left_out |= {earlier.index: reason, later.index: reason}
    return replace(state, sweep=replace(state.sweep, kind="matrix", left_out=left_out))


def advance(
    state: IterationState,
    normals: Normals,
    outcomes: Sequence[ArcOutcome],
    settings: EstimationSettings,
    iterate: bool = True,
    unmet_sigma: float = 0.0,
    same_matrix: GlobalSolution | None = None,
) -> tuple[IterationState, GlobalSolution]:
    """Solve, and choose the next iteration. Without `iterate`, only the formal errors are wanted.

    `unmet_sigma` is how far the recovered arcs are from where their ties now want them.
    `same_matrix` is the last solution, if this iteration has kept its matrix.
    """
    sweep = state.sweep
    used = [outcome for outcome in outcomes if outcome.fitted]
    if sweep.kind == "matrix" and sweep.stage == len(settings.stages) - 1:
        require_effect(normals)
    solution = solve(normals, settings, iterate, same_matrix)
    # When a stage's last iteration has formed a matrix, the arcs are still to be recovered.
    if iterate and same_matrix and _in_stage(state) >= settings.stages[-1].iterations:
        converged = max(solution.step_sigma, unmet_sigma) < settings.tolerance_sigma
        return replace(state, finished=True, converged=converged), replace(
            same_matrix, step_sigma=solution.step_sigma
        )
    median_rms = float(np.median([one.rms_m_s for one in used if one.rms_m_s >= 0] or np.nan))
    record = Iteration(
        sweep.stage,
        len(used),
        median_rms,
        solution.step_sigma,
        solution.variance_factor,
        sweep.estimate.gravity.degree,
    )
    arcs = tuple(outcome.index for outcome in used)
    lowered = sum(len(outcome.last_fit.downweighted) for outcome in used) / normals.observations
    state = replace(state, history=(*state.history, record))
    if sweep.kind == "matrix":
        state = replace(state, matrix_arcs=arcs, matrix_lowered=lowered)
    same_data = arcs == state.matrix_arcs and lowered < state.matrix_lowered + _FEW_LOWERED
    if not iterate:
        done = sweep.kind == "check"
        return replace(
            state, sweep=replace(sweep, kind="check"), finished=done, converged=done
        ), solution

    values = named(solution.names, solution.values)
    others = {name: value for name, value in values.items() if not name.startswith("gravity.")}
    estimate = replace(
        sweep.estimate, gravity=solution.field, values=others, draw=None, rough=False
    )
    if evidence := [outcome.evidence for outcome in used if outcome.evidence]:
        estimate = replace(estimate, noise=pooled(evidence, estimate.noise))
    small_step = solution.step_sigma < settings.tolerance_sigma
    in_stage = _in_stage(state)
    exhausted = in_stage >= settings.stages[sweep.stage].iterations
    if sweep.stage < len(settings.stages) - 1:
        stage = sweep.stage + 1 if small_step or exhausted else sweep.stage
        estimate = replace(estimate, rough=stage > sweep.stage and _weights_are_known(settings))
        return replace(state, sweep=_first_sweep(stage, estimate, settings, solution)), solution

    if sweep.kind == "matrix" and in_stage < settings.stages[-1].iterations - 1:
        growing = any(
            centre - sweep.estimate.noise.get(name, (centre,))[0] > _SETTLED_LEVEL
            and mean_freedoms(evidence, name) > FEWEST_FREEDOMS
            for name, (centre, _) in (estimate.noise.items() if evidence else ())
        )
        if settings.noise.learn and (
            growing or not sweep.learning or solution.step_sigma > _SETTLED_SIGMA
        ):
            kind: SweepKind = (
                "matrix" if sweep.learning and solution.step_sigma < _CLEAN_SIGMA else "screen"
            )
            return replace(
                state,
                sweep=Sweep(kind, sweep.stage, _drawn(estimate, solution, settings), learning=True),
            ), solution
        if _may_show_omitted_degrees(state, solution, normals, settings):
            return replace(
                state, sweep=Sweep("screen", sweep.stage, estimate, learning=True)
            ), solution
    keep_matrix = same_data and _matrix_serves(state, settings.tolerance_sigma)
    if sweep.kind == "check":
        rescaled = noise_scales(used, estimate.noise_scales, solution.determined)
        tied = unmet_sigma < settings.tolerance_sigma
        converged = small_step and same_data and tied and rescaled is None
        if converged or exhausted:
            return replace(state, finished=True, converged=converged), solution
        if rescaled is not None:
            estimate, keep_matrix = replace(estimate, noise_scales=rescaled), False
        if not keep_matrix and state.history[-2].step_sigma >= _KEEP_MATRIX_BELOW_SIGMA:
            # The step of a matrix that has failed its trial may lead astray.
            estimate = replace(sweep.estimate, noise_scales=estimate.noise_scales)
    if keep_matrix or exhausted:
        return replace(state, sweep=Sweep("check", sweep.stage, estimate, sweep.left_out)), solution
    return replace(state, sweep=_first_sweep(sweep.stage, estimate, settings)), solution


def skip_stage(state: IterationState, settings: EstimationSettings) -> IterationState:
    """For one whose sample held no arc that could be used. The last stage takes them all."""
    return replace(state, sweep=_first_sweep(state.sweep.stage + 1, state.sweep.estimate, settings))


def require_usable_arcs(outcomes: Sequence[ArcOutcome]) -> None:
    """One that was left out of a sample may still serve."""
    problems = [outcome.problem for outcome in outcomes if outcome.problem]
    if len(problems) == len(outcomes):
        telling = (one for one in problems if not one.endswith(f": {NO_DATA}"))
        raise EstimationError(
            f"none of the {len(problems)} arcs can be used; {next(telling, problems[0])}"
        )


def _in_stage(state: IterationState) -> int:
    """The iterations so far with the present stage and degree."""
    stage, degree = state.sweep.stage, state.sweep.estimate.gravity.degree
    return sum(one.stage == stage and one.degree in (0, degree) for one in state.history)


def _first_sweep(
    stage: int,
    estimate: GlobalEstimate,
    settings: EstimationSettings,
    solution: GlobalSolution | None = None,
) -> Sweep:
    """`solution` is the last one, if a new stage or iteration may learn from it."""
    own = settings.stages[stage]
    degree = min(own.degree or settings.degree, settings.degree)
    if stage == len(settings.stages) - 1 and degree >= 2:
        degree = max(settings.carried_degree, estimate.gravity.degree)
    learning = False
    if solution and own.learn_noise and settings.noise.learn:
        learning, estimate = True, _drawn(estimate, solution, settings)
    estimate = replace(estimate, gravity=estimate.whole_field.to_degree(degree))
    return Sweep(
        "screen" if own.screen_overlap_m or (learning and not estimate.noise) else "matrix",
        stage,
        estimate,
        learning=learning,
    )


def _drawn(
    estimate: GlobalEstimate, solution: GlobalSolution, settings: EstimationSettings
) -> GlobalEstimate:
    """With a draw that gives the residuals back what the field took from them: stochastic EM."""
    names = parameter_names(estimate.gravity.degree)
    draw = solution.covariance_factor[: len(names), : len(names)] @ np.random.default_rng(
        0
    ).standard_normal(len(names))
    draw[[matches_any(name, settings.consider) for name in names]] = 0.0
    return replace(estimate, draw=draw)


def _weights_are_known(settings: EstimationSettings) -> bool:
    """Otherwise the noise that is estimated takes up a rough field's errors."""
    learned = settings.noise.learn or settings.weighting.estimate_pass_noise
    return settings.degree >= 2 and not learned


def _matrix_serves(state: IterationState, tolerance_sigma: float) -> bool:
    """Whether the last matrix is near enough to the next one's to be kept."""
    step = state.history[-1].step_sigma
    if state.sweep.kind == "check":
        before = state.history[-2].step_sigma
        share = _SLOWEST_CONTRACTION if before < _KEEP_MATRIX_BELOW_SIGMA else _PROVEN_CONTRACTION
        return step < max(share * before, 2 * tolerance_sigma)
    # Points that the field's errors had put out come back, and they are those that weigh most.
    if state.matrix_lowered >= _FEW_LOWERED:
        return step < _CLEAN_SIGMA
    return step < (
        _TRY_MATRIX_BELOW_SIGMA if state.sweep.estimate.rough else _KEEP_MATRIX_BELOW_SIGMA
    )


def _may_show_omitted_degrees(
    state: IterationState, solution: GlobalSolution, normals: Normals, settings: EstimationSettings
) -> bool:
    chance = 5 * np.sqrt(2 / normals.observations)
    misfit = solution.variance_factor > 1 + max(chance, _NOTABLE_MISFIT)
    return (
        misfit
        and not (state.omission_tested or settings.noise.learn)
        and _can_carry_more(state.sweep, settings)
    )


def _can_carry_more(sweep: Sweep, settings: EstimationSettings) -> bool:
    wanted = (
        settings.omitted_degrees == "auto"
        and settings.weighting.process_noise
        and not settings.unmodelled.field_kaula
    )
    degree = sweep.estimate.gravity.degree
    return (
        wanted
        and sweep.stage == len(settings.stages) - 1
        and degree >= 2
        and sweep.estimate.whole_field.degree < min(degree + _MORE_DEGREES, _HIGHEST_CARRIED)
    )


def _after_learning(
    state: IterationState, outcomes: Sequence[ArcOutcome], settings: EstimationSettings
) -> IterationState:
    """White noise would understate omitted degrees, which repeat from orbit to orbit. They are
    carried.
    """
    sweep, evidence = state.sweep, [outcome.evidence for outcome in outcomes if outcome.evidence]
    if not evidence:
        return state
    if _can_carry_more(sweep, settings) and shows_omitted_degrees(evidence):
        degree = min(sweep.estimate.gravity.degree + _MORE_DEGREES, _HIGHEST_CARRIED)
        estimate = replace(
            sweep.estimate, gravity=sweep.estimate.whole_field.to_degree(degree), noise={}
        )
        return replace(state, sweep=Sweep("matrix", sweep.stage, estimate))
    estimate = replace(
        sweep.estimate, noise=pooled(evidence, sweep.estimate.noise) if settings.noise.learn else {}
    )
    return replace(
        state,
        sweep=replace(sweep, estimate=estimate, learning=settings.noise.learn),
        omission_tested=True,
    )
