"""The global loop: what follows an iteration over the arcs, and why."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from mpo_od.arcs.data import NO_DATA
from mpo_od.environment.gravity_field import GravityField
from mpo_od.errors import EstimationError
from mpo_od.estimation.multiarc import significance
from mpo_od.estimation.multiarc.arcs import ArcOutcome, IterationKind, IterationPlan
from mpo_od.estimation.multiarc.solving import drawn_error, require_effect, solve
from mpo_od.estimation.multiarc.steps import Step
from mpo_od.estimation.noise.variance_components import pool
from mpo_od.estimation.normals.equations import Normals
from mpo_od.estimation.normals.solver import GlobalSolution, cost_of
from mpo_od.estimation.settings import EstimationSettings
from mpo_od.estimation.setup import GlobalEstimate
from mpo_od.numerics.arrays import norm

_TRY_MATRIX_BELOW_SIGMA = 300.0  # after a longer step the orbits are kilometres from the last ones
_SETTLED_SIGMA = 1.5  # after a longer one, the residuals held more than the field's formal errors
_FEW_POINTS = 5e-3  # the share that may lose weight before the matrix claims too much
_MORE_DEGREES = 20  # over which a field's signal at MPO's periherm fades a hundredfold
_MOST_NOISE_ROUNDS = 6  # Newton's method takes two or three
_TAKEN_BACK = "step taken back"


@dataclass(frozen=True)
class Iteration:
    """The record of one iteration. Before format version 3, it ends with `degree`."""

    stage: int
    arcs_used: int
    median_rms_m_s: float
    step_sigma: float
    """Of the step that it proposes."""
    variance_factor: float
    """The cost over its degrees of freedom."""
    degree: int = 0
    """To which the field was carried; 0 if that was not recorded."""
    cost: float = np.nan
    predicted_fall: float = np.nan
    """Of the cost, by the step that led here. NaN if the model has changed since."""
    actual_fall: float = np.nan
    action: str = ""


@dataclass(frozen=True)
class IterationState:
    """Where the estimation stands between two iterations."""

    plan: IterationPlan
    """The next iteration, or the last one once it has an `ending`."""
    step: Step | None = None
    """That leads to the next iteration."""
    history: tuple[Iteration, ...] = ()
    decisions: tuple[str, ...] = ()
    steps_taken: int = 0
    """With the present stage and degree."""
    noise_rounds: int = 0
    matrix_arcs: tuple[int, ...] = ()
    """The arcs in the last normal matrix."""
    matrix_lowered: float = 1.0
    """The share of the points that were weighted down in it."""
    lower_degrees: tuple[int, ...] = ()
    """From which the carried degree was raised."""
    degree_settled: bool = False
    """Higher degrees were tried, and the data do not show them."""
    ending: str = ""
    converged: bool = False

    @classmethod
    def begin(cls, start_field: GravityField, settings: EstimationSettings, iterate: bool) -> Self:
        estimate = GlobalEstimate(start_field.to_degree(settings.degree), start=start_field)
        stage = 0 if iterate else len(settings.stages) - 1
        return cls(_plan(stage, estimate, settings, iterate=iterate))

    @property
    def finished(self) -> bool:
        return bool(self.ending)

    @property
    def just_taken_back(self) -> bool:
        return self.history[-1].action.startswith(_TAKEN_BACK)

    def deciding(self, *decisions: str) -> Self:
        numbered = (f"Iteration {max(len(self.history), 1)}: {text}" for text in decisions)
        return replace(self, decisions=(*self.decisions, *numbered))

    def doing(self, action: str, plan: IterationPlan, step: Step | None = None) -> Self:
        *earlier, last = self.history
        return replace(self, plan=plan, step=step, history=(*earlier, replace(last, action=action)))


@dataclass(frozen=True)
class Linearisation:
    """What an iteration has found."""

    number: int
    outcomes: Sequence[ArcOutcome]
    normals: Normals
    """With the ties, and what was known before."""
    kept: GlobalSolution | None = None
    """The last solution, if this iteration has kept its matrix."""
    unmet_sigma: float = 0.0
    """How far the recovered arcs are from where their ties now want them."""

    @property
    def used(self) -> list[ArcOutcome]:
        return [one for one in self.outcomes if one.fitted]

    @property
    def lowered(self) -> float:
        return sum(len(one.last_fit.downweighted) for one in self.used) / self.normals.observations

    def shared_cost(self, settings: EstimationSettings, kaula_constant: float) -> float:
        whole = cost_of(self.normals, settings.kaula_rule, kaula_constant)
        return whole - sum(one.cost for one in self.used)


def advance(
    state: IterationState, found: Linearisation, settings: EstimationSettings
) -> tuple[IterationState, GlobalSolution | None]:
    """Judge the last step, solve, and choose the next iteration.

    The solution has the values at which that iteration will stand, or the final ones.
    """
    state, plan = _recorded(state, found, settings), state.plan
    if (step := state.step) and step.has_failed(
        fall := state.history[-1].actual_fall, found.normals.observations, settings.tolerance_sigma
    ):
        return _taken_back(state, step.shortened(fall), settings), None
    final = plan.stage == len(settings.stages) - 1
    if final and plan.kind == "matrix":
        require_effect(found.normals)
    solution = solve(found.normals, settings, same_matrix=found.kept)
    state = _with_solution(state, found, solution, settings)
    if state.plan.left_out.keys() - plan.left_out.keys():
        return state.doing("arcs left out, and no step", replace(state.plan, kind="matrix")), None
    if not final:
        return _in_an_early_stage(state, found, solution, settings), solution
    return _in_the_last_stage(
        state, found, solution, settings, plan.left_out == state.plan.left_out
    )


def advance_nominal(
    state: IterationState, found: Linearisation, settings: EstimationSettings
) -> tuple[IterationState, GlobalSolution]:
    """A covariance analysis forms the matrix, and then gives each arc its errors."""
    solution = solve(found.normals, settings, iterate=False, same_matrix=found.kept)
    done = state.plan.kind == "check"
    record = Iteration(state.plan.stage, len(found.used), 0.0, 0.0, 0.0, solution.field.degree)
    state = replace(state, history=(*state.history, record), converged=done)
    state = replace(state, matrix_arcs=tuple(one.index for one in found.used))
    action = "the arcs' errors found" if done else "matrix formed"
    state = state.doing(action, replace(state.plan, kind="check"))
    return replace(state, ending="formal errors need no iterations" * done), solution


def after_screening(
    state: IterationState, outcomes: Sequence[ArcOutcome], settings: EstimationSettings
) -> IterationState:
    """Pool the noise that the arcs have learned, and leave out those far from a neighbour."""
    plan = state.plan
    if statistics := [one.statistics for one in outcomes if one.statistics and one.fitted]:
        noise = pool(statistics)
        changed = significance.changed_noise(noise, plan.estimate.noise)
        plan = replace(
            plan, estimate=replace(plan.estimate, noise={**plan.estimate.noise, **noise})
        )
        # What each arc has of its own, it has found already.
        shared = [reason for name, reason in changed.items() if not noise[name].scatter]
        state = replace(state.deciding(*shared), noise_rounds=state.noise_rounds + 1)
        if shared and state.noise_rounds < _MOST_NOISE_ROUNDS:
            return replace(state, plan=plan)
    limit_m, left_out = settings.stages[plan.stage].screen_overlap_m or np.inf, dict(plan.left_out)
    for earlier, later in pairwise(outcomes):
        gap_m = norm(later.end_positions[0] - earlier.end_positions[1])
        if later.index == earlier.index + 1 and gap_m > limit_m:
            reason = f"its overlap of {gap_m / 1e3:.1f} km fails the screening"
            left_out |= {earlier.index: reason, later.index: reason}
    return replace(state, plan=replace(plan, kind="matrix", left_out=left_out))


def after_no_arc(
    state: IterationState, outcomes: Sequence[ArcOutcome], settings: EstimationSettings
) -> IterationState:
    """No arc could be used. The step that led here is to blame, or a sample, or else the data."""
    plan, problems = state.plan, [one.problem for one in outcomes if one.problem]
    if (step := state.step) and step.has_failed(-np.inf, 0, settings.tolerance_sigma):
        degree, predicted = plan.estimate.gravity.degree, step.predicted_fall
        record = Iteration(plan.stage, 0, np.nan, 0.0, np.nan, degree, np.nan, predicted)
        state = replace(state, history=(*state.history, record))
        return _taken_back(state, step.shortened(-np.inf), settings)
    if len(problems) < len(outcomes) and plan.kind == "screen":
        return replace(state, plan=replace(plan, kind="matrix"))
    if len(problems) < len(outcomes):
        state = state.deciding(f"stage {plan.stage + 1} is skipped: its sample has no usable arc")
        return replace(state, plan=_plan(plan.stage + 1, plan.estimate, settings), steps_taken=0)
    telling = (one for one in problems if not one.endswith(f": {NO_DATA}"))
    raise EstimationError(
        f"none of the {len(problems)} arcs can be used; {next(telling, problems[0])}"
    )


def _recorded(
    state: IterationState, found: Linearisation, settings: EstimationSettings
) -> IterationState:
    """With the cost as it was measured."""
    step, used = state.step, found.used
    constant = step.kaula_constant if step else None
    cost = cost_of(found.normals, settings.kaula_rule, constant)
    shared = cost - sum(one.cost for one in used)
    record = Iteration(
        state.plan.stage,
        len(used),
        median_rms_m_s=float(
            np.median([one.rms_m_s for one in used if one.rms_m_s >= 0] or np.nan)
        ),
        step_sigma=0.0,
        variance_factor=cost / found.normals.observations,
        degree=state.plan.estimate.gravity.degree,
        cost=cost,
        predicted_fall=step.predicted_fall if step and step.stage == state.plan.stage else np.nan,
        actual_fall=step.actual_fall(state.plan.stage, found.outcomes, shared) if step else np.nan,
    )
    return replace(state, history=(*state.history, record))


def _taken_back(state: IterationState, step: Step, settings: EstimationSettings) -> IterationState:
    estimate = state.plan.estimate.to_degree(step.degree).at(step.names, step.end)
    estimate = replace(estimate, noise=step.noise)
    plan = _plan(state.plan.stage, estimate, settings, state.plan.left_out, state.plan.learning)
    *earlier, last = state.history
    state = replace(
        state, history=(*earlier, replace(last, step_sigma=step.share * step.size_sigma))
    )
    return state.doing(f"{_TAKEN_BACK}, and cut to {step.share:.2g} of its length", plan, step)


def _with_solution(
    state: IterationState,
    found: Linearisation,
    solution: GlobalSolution,
    settings: EstimationSettings,
) -> IterationState:
    """With the step's size on record, and the arcs tested against each other."""
    plan, (*earlier, last) = state.plan, state.history
    last = replace(
        last, step_sigma=solution.step_sigma, variance_factor=last.cost / solution.freedoms
    )
    state = replace(state, history=(*earlier, last))
    if plan.kind == "matrix":
        arcs = tuple(one.index for one in found.used)
        state = replace(state, matrix_arcs=arcs, matrix_lowered=found.lowered)
    was_out = {arc for arc, why in plan.left_out.items() if why.startswith(significance.DISCORDANT)}
    discordant = significance.discordant_arcs(found.outcomes)
    failed = {one.index for one in found.outcomes if one.problem} - was_out
    new = {arc: why for arc, why in discordant.items() if arc not in (*was_out, *failed)}
    # None comes back while another goes, so that the same iteration cannot be repeated for ever.
    back = set() if new else was_out - discordant.keys()
    state = state.deciding(
        *(f"arc {arc} is left out: {why}" for arc, why in new.items()),
        *(f"arc {arc} is taken in again" for arc in sorted(back)),
    )
    left_out = {arc: why for arc, why in plan.left_out.items() if arc not in back} | new
    estimate = replace(plan.estimate, draw=drawn_error(solution, settings))
    return replace(state, plan=replace(plan, estimate=estimate, left_out=left_out))


def _step(
    state: IterationState,
    found: Linearisation,
    solution: GlobalSolution,
    settings: EstimationSettings,
) -> tuple[Step, GlobalEstimate]:
    start, estimate = found.normals.values, state.plan.estimate
    step = Step(
        origin=found.number,
        stage=state.plan.stage,
        degree=estimate.gravity.degree,
        arcs=tuple(one.index for one in found.used),
        names=solution.names,
        start=start,
        change=solution.values - start,
        size_sigma=solution.step_sigma,
        shared_cost=found.shared_cost(settings, solution.kaula_constant),
        kaula_constant=solution.kaula_constant,
        noise=estimate.noise,
        gain=solution.predicted_fall,
    )
    return step, replace(estimate.at(step.names, step.end), provisional=False)


def _with_pooled_noise(state: IterationState, found: Linearisation) -> tuple[IterationState, bool]:
    """And whether it has changed. A size that all arcs share stays unless one has."""
    plan = state.plan
    if not (statistics := [one.statistics for one in found.used if one.statistics]):
        return state, False
    changed = significance.changed_noise(noise := pool(statistics), plan.estimate.noise)
    taken = {name: one for name, one in noise.items() if changed or one.scatter}
    estimate = replace(plan.estimate, noise={**plan.estimate.noise, **taken})
    state = replace(state, plan=replace(plan, estimate=estimate))
    return state.deciding(*changed.values()), bool(changed)


def _in_an_early_stage(
    state: IterationState,
    found: Linearisation,
    solution: GlobalSolution,
    settings: EstimationSettings,
) -> IterationState:
    state, _ = _with_pooled_noise(state, found)
    plan, (step, estimate) = state.plan, _step(state, found, solution, settings)
    more = state.steps_taken + 1 < settings.stages[plan.stage].iterations
    if more and solution.step_sigma >= settings.tolerance_sigma:
        state = replace(state, steps_taken=state.steps_taken + 1)
        learning = settings.learns and settings.stages[plan.stage].learn_noise
        return state.doing(
            "step", _plan(plan.stage, estimate, settings, plan.left_out, learning), step
        )
    learning = settings.learns and settings.stages[plan.stage + 1].learn_noise
    estimate = replace(estimate, provisional=settings.degree >= 2)
    following = _plan(plan.stage + 1, estimate, settings, plan.left_out, learning)
    return replace(state, steps_taken=0).doing("step, and on to the next stage", following, step)


def _in_the_last_stage(
    state: IterationState,
    found: Linearisation,
    solution: GlobalSolution,
    settings: EstimationSettings,
    same_arcs: bool,
) -> tuple[IterationState, GlobalSolution]:
    size, tolerance = solution.step_sigma, settings.tolerance_sigma
    steps_left, noise_changed = settings.stages[-1].iterations - state.steps_taken, False
    if steps_left > 1 and (
        state.plan.learning or size < _SETTLED_SIGMA * np.sqrt(max(solution.variance_factor, 1))
    ):
        state, noise_changed = _with_pooled_noise(state, found)
    if steps_left > 1 and (other := _with_another_degree(state, found, solution, settings)):
        return other, solution
    plan, last, (step, estimate) = state.plan, state.step, _step(state, found, solution, settings)
    state, here = replace(state, steps_taken=state.steps_taken + 1), solution.at(found.normals)
    renewed = _plan(plan.stage, estimate, settings, plan.left_out, settings.learns)
    kept = IterationPlan(
        "check", plan.stage, estimate, plan.left_out, weights_held=size < _SETTLED_SIGMA
    )
    sound = same_arcs and not noise_changed
    if plan.kind == "matrix":
        if steps_left < 1:
            return state.doing("no step is left", replace(kept, estimate=plan.estimate)), here
        sound &= not settings.learns or (plan.learning and size < _SETTLED_SIGMA)
        if steps_left == 1 or (sound and size < _TRY_MATRIX_BELOW_SIGMA):
            return state.doing("step, and the matrix is kept", kept, step), solution
        return state.doing("step", renewed, step), solution

    sound &= tuple(one.index for one in found.used) == state.matrix_arcs
    sound &= found.lowered < state.matrix_lowered + _FEW_POINTS
    if sound and max(size, found.unmet_sigma) < tolerance:
        ending = f"the step of {size:.2g} σ is under the tolerance of {tolerance:g}"
        return _ended(state, ending, True, steps_left), solution
    if steps_left <= 1:
        ending = f"the last stage has used its iterations, and the step is still {size:.2g} σ"
        measured = replace(here, variance_factor=state.history[-1].variance_factor)
        return _ended(state, ending, False, steps_left), measured
    # A new matrix takes two iterations, so the kept one serves if two with it will do as well.
    contraction = size / max(last.size_sigma if last else 0.0, tolerance)
    if sound and size * min(contraction, 1.0) ** 2 < tolerance:
        return state.doing("step, and the matrix is kept", kept, step), solution
    if contraction < 0.5 or size < _SETTLED_SIGMA:
        return state.doing("step, and a new matrix", renewed, step), solution
    return state.doing(
        "no step: the kept matrix has failed", replace(renewed, estimate=plan.estimate)
    ), here


def _ended(state: IterationState, ending: str, converged: bool, steps_left: int) -> IterationState:
    """Once the iterations are used up, recovering the arcs does not count as another."""
    state = state.doing("converged" if converged else "stopped", state.plan)
    history = state.history if steps_left > 0 else state.history[:-1]
    return replace(state, history=history, ending=ending, converged=converged)


def _with_another_degree(
    state: IterationState,
    found: Linearisation,
    solution: GlobalSolution,
    settings: EstimationSettings,
) -> IterationState | None:
    """Omitted degrees repeat from orbit to orbit, so no noise does them justice: they are carried.

    They are tried on a suspicion, and stay only while they are significant.
    """
    plan, degree = state.plan, state.plan.estimate.gravity.degree
    if state.lower_degrees and plan.kind == "matrix":
        *rest, lower = state.lower_degrees
        sigmas = significance.significance_above(lower, found.normals, solution, settings)
        if sigmas < significance.SIGNIFICANT:
            cut = solve(found.normals, settings, degree=lower)
            reason = (
                f"degrees {lower + 1} to {degree} are dropped: they stand out by {sigmas:.1f} σ"
            )
            state = replace(state, lower_degrees=tuple(rest), degree_settled=True)
            return _at_degree(
                state, plan.estimate.at(cut.names, cut.values), lower, reason, settings
            )
    higher = min(degree + _MORE_DEGREES, settings.highest_degree)
    if state.degree_settled or plan.estimate.whole_field.degree >= higher:
        return None
    settled = solution.step_sigma < _SETTLED_SIGMA
    if settings.learns and not (settled and plan.learning):
        return None
    noise = plan.estimate.noise
    if sign := significance.sign_of_omitted_degrees(solution, noise, settings):
        state = replace(state, lower_degrees=(*state.lower_degrees, degree))
        estimate = plan.estimate.at(solution.names, solution.values)
        reason = f"degrees {degree + 1} to {higher} are carried, since {sign}"
        return _at_degree(state, estimate, higher, reason, settings)
    return None


def _at_degree(
    state: IterationState,
    estimate: GlobalEstimate,
    degree: int,
    reason: str,
    settings: EstimationSettings,
) -> IterationState:
    """What was learned of the noise is void."""
    estimate = replace(estimate.to_degree(degree), noise={}, draw=None, provisional=False)
    plan = _plan(state.plan.stage, estimate, settings, state.plan.left_out)
    state = replace(state.deciding(reason), steps_taken=0, noise_rounds=0)
    return state.doing(f"on to degree {degree}", plan)


def _plan(
    stage: int,
    estimate: GlobalEstimate,
    settings: EstimationSettings,
    left_out: Mapping[int, str] | None = None,
    learning: bool = False,
    iterate: bool = True,
) -> IterationPlan:
    """An iteration that forms a matrix, or first the one that screens or learns for it."""
    degree = settings.degree
    if stage < len(settings.stages) - 1:
        degree = min(settings.stages[stage].degree or degree, degree)
    elif degree >= 2:
        degree = max(settings.carried_degree, estimate.gravity.degree)
    screens = (iterate and settings.stages[stage].screen_overlap_m) or (
        learning and not estimate.noise
    )
    reasons = (left_out or {}).items()
    discordant = {arc: why for arc, why in reasons if why.startswith(significance.DISCORDANT)}
    kind: IterationKind = "screen" if screens else "matrix"
    return IterationPlan(kind, stage, estimate.to_degree(degree), discordant, learning)
