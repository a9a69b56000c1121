"""Gauss-Newton on one arc's local parameters, with the global ones held."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from mpo_od.environment.orbit import States
from mpo_od.errors import EstimationError
from mpo_od.estimation.arc.impulses import with_impulses
from mpo_od.estimation.arc.linear import LinearArc, LocalSolution
from mpo_od.estimation.arc.model import ArcModel
from mpo_od.estimation.arc.responses import FieldResponse
from mpo_od.estimation.arc.variances import Evidence
from mpo_od.estimation.arc.weights import (
    REJECTED,
    Weights,
    over_neighbours,
    pass_scales,
    robust_weights,
    spikes,
)
from mpo_od.modelling.parameters import named, pick
from mpo_od.numerics.arrays import Array, norm, rms

_MAX_ITERATIONS, _FULL_STEPS, _MAX_LEARNING_ROUNDS = 20, 10, 10
_REWEIGHTINGS_A_STEP, _MOST_UNSETTLED_STEPS = 3, 3

# Moving an orbit by d leaves a second-order error of about this times d² in the range rate.
_CURVATURE_PER_M_S = 1e-9
_LEARNABLE = 10.0  # times the nonlinearity that is tolerated in the end


@dataclass(frozen=True)
class ArcEstimate:
    """Where an arc's last fit ended, and so where the next begins."""

    values: Mapping[str, float] = field(default_factory=dict)
    downweighted: Mapping[int, float] = field(default_factory=dict)
    """The robust factors below one, by the observation's number."""
    pass_scales: tuple[float, ...] = ()
    levels: Mapping[str, float] = field(default_factory=dict)
    """Of the variance components."""
    evidence: Evidence | None = None
    """If those were learned in this fit."""
    waypoints: Array | None = None
    """The fitted states at `ArcDynamics.waypoint_times`."""
    impulses: tuple[float, ...] = ()
    by_field: FieldResponse | None = None

    @classmethod
    def of(
        cls,
        values: Mapping[str, float],
        weights: Weights,
        evidence: Evidence | None,
        waypoints: States,
    ) -> Self:
        lowered = np.flatnonzero(weights.factors < 1)
        downweighted = dict(zip(lowered.tolist(), weights.factors[lowered], strict=True))
        states = waypoints.vectors if len(waypoints) else None
        scales = tuple(weights.scales.tolist())
        return cls(values, downweighted, scales, weights.levels, evidence, states, weights.impulses)


def fit_arc(
    model: ArcModel, last_fit: ArcEstimate, learning: bool = False
) -> tuple[LinearArc, ArcEstimate]:
    """The arc linearised so near its best fit that the rest of the way is linear."""
    earlier = last_fit.values
    if last_fit.by_field is not None:
        earlier = last_fit.by_field.carried(earlier, model.estimate.gravity)
    names, values, trajectory = model.roles.local.names, model.start_values(earlier), None
    misfit, computed, weights, evidence = 1.0, None, _last_weights(model, last_fit), None
    waypoints, unsettled = model.start_waypoints(values, last_fit.waypoints), 0
    for iteration in range(_MAX_ITERATIONS):
        trajectory = model.dynamics.propagate(values, trajectory, waypoints=waypoints)
        if model.follows_orbit_file:
            model.centre_on_orbit_file(trajectory, values)
        computed = model.compute(trajectory, values, computed, misfit)
        arc = LinearArc(model, values, trajectory, computed, weights)
        if iteration == 0 and not last_fit.values:
            arc = _without_spikes(arc)
        sigma = float(np.median((arc.sigmas * arc.as_range_rate)[arc.finest]))
        # Weights that still flicker later on belong to borderline points, and are left as they are.
        weighted = False
        if unsettled < _MOST_UNSETTLED_STEPS:
            stale = iteration == 0 and model.final and bool(last_fit.values)
            arc, weighted = _reweighted(arc, sigma, stale and not model.estimate.rough)
            unsettled += not weighted
        solution, misfit, nonlinear_m_s = _cautious_solution(arc, sigma)
        # The noise is learned once the residuals hold little of the orbit's nonlinearity.
        if learning and nonlinear_m_s < model.tolerated_share * _LEARNABLE * misfit * sigma:
            (arc, evidence), learning = _with_learned_noise(arc), False
            solution, misfit, nonlinear_m_s = _cautious_solution(arc, sigma)
        # A fit that takes this long swings between two orbits, and its answer lies between them.
        share = 1.0 if iteration < _FULL_STEPS else 0.5
        step, weights = share * solution.step, arc.weights
        values = values | named(names, pick(values, names) + step)
        if len(waypoints):
            waypoints = arc.waypoints(step, share * arc.noise_of(solution)[0])
        linear = nonlinear_m_s < model.tolerated_share * misfit * sigma
        weighted |= unsettled == _MOST_UNSETTLED_STEPS
        if weighted and linear and model.is_exact_enough(computed, misfit):
            return arc, ArcEstimate.of(values, weights, evidence, waypoints)
    raise EstimationError(f"its orbit fit did not settle in {_MAX_ITERATIONS} iterations")


def nominal_arc(model: ArcModel) -> tuple[LinearArc, ArcEstimate]:
    """Linearised about the a priori values, which is all that formal errors need."""
    model.dynamics.nominal = True
    values, weights = model.start_values({}), _last_weights(model, ArcEstimate())
    waypoints = model.start_waypoints(values, None)
    trajectory = model.dynamics.propagate(values, waypoints=waypoints)
    arc = LinearArc(model, values, trajectory, model.compute(trajectory, values), weights)
    return arc, ArcEstimate.of(values, weights, None, waypoints)


def _reweighted(arc: LinearArc, sigma: float, stale: bool) -> tuple[LinearArc, bool]:
    """Before the orbit moves, so that a blunder cannot drag it. And whether the weights settled.

    `stale` factors are those of an earlier field, and are renewed even for a small change.
    """
    for round_ in range(_REWEIGHTINGS_A_STEP):
        weights = _next_weights(arc, _cautious_solution(arc, sigma)[0])
        if weights.is_close_to(arc.weights, closely=stale and round_ == 0):
            return arc, True
        arc = arc.reweighted(weights)
    return arc, False


def _with_learned_noise(plain: LinearArc) -> tuple[LinearArc, Evidence]:
    """The orbit stays as it is: only the weights change."""
    estimate = plain.model.estimate
    arc = plain.with_field_error(estimate.draw)
    if arc.weights.impulses:
        arc = arc.reweighted(replace(arc.weights, impulses=()))
    for round_ in range(_MAX_LEARNING_ROUNDS):
        arc = with_impulses(arc)
        levels, settled = (evidence := Evidence.of(arc)).next_levels(estimate.noise)
        if settled or round_ == _MAX_LEARNING_ROUNDS - 1:
            break
        # Points that a wrong level had rejected must have their say.
        weights = _next_weights(arc, arc.solution) if round_ else arc.weights
        arc = arc.reweighted(replace(weights, levels=levels))
    return plain if arc.weights is plain.weights else plain.reweighted(arc.weights), evidence


def _last_weights(model: ArcModel, last_fit: ArcEstimate) -> Weights:
    levels = {name: centre for name, (centre, _) in model.estimate.noise.items()}
    # Until the arcs' levels have been pooled, or once that is void, the stated sizes hold.
    levels = levels and levels | dict(last_fit.levels)
    weights = replace(Weights.plain(model.tracking), levels=levels, impulses=last_fit.impulses)
    weights.factors[list(last_fit.downweighted)] = list(last_fit.downweighted.values())
    weights.scales[: len(last_fit.pass_scales)] = last_fit.pass_scales
    weights.factors[model.blind] = REJECTED
    return weights


def _without_spikes(arc: LinearArc) -> LinearArc:
    found = spikes(arc.residuals, arc.model.tracking, norm(arc.computed.positions[:, 1]))
    if arc.model.setup.settings.weighting.robust and found.any():
        arc = arc.reweighted(
            replace(arc.weights, factors=np.where(found, REJECTED, arc.weights.factors))
        )
    if not arc.weights.kept.any():
        raise EstimationError("none of its tracking is near what its starting orbit predicts")
    return arc


def _next_weights(arc: LinearArc, solution: LocalSolution) -> Weights:
    model, scales = arc.model, arc.weights.scales
    weighting, residual_sigmas = model.setup.settings.weighting, arc.postfit_sigmas(solution)
    if weighting.estimate_pass_noise:
        scales = pass_scales(scales, *arc.scatter(residual_sigmas))
        residual_sigmas = residual_sigmas * (arc.weights.scales / scales)[model.tracking.stretches]
    if model.estimate.rough:
        residual_sigmas = over_neighbours(residual_sigmas, model.tracking)
    weights = robust_weights(residual_sigmas, scales, model.tracking, weighting, model.final)
    factors = np.where(model.blind, REJECTED, weights.factors)
    return replace(arc.weights, factors=factors, scales=weights.scales)


def _nonlinearity_m_s(arc: LinearArc, solution: LocalSolution) -> float:
    steps, count_s = (
        named(arc.model.roles.local.names, solution.step),
        arc.model.tracking.shortest_count_s,
    )
    of_burns = arc.model.dynamics.manoeuvres.nonlinearity_m_s(arc.values, steps, count_s)
    return _CURVATURE_PER_M_S * arc.largest_shift_m(solution) ** 2 + of_burns


def _cautious_solution(arc: LinearArc, sigma: float) -> tuple[LocalSolution, float, float]:
    """A solution, the misfit in sigmas that it was weighted for, and its step's nonlinearity.

    Data that the model cannot yet fit to their noise, or that a long step will change
    non-linearly, must not overrule the priors in the directions that they barely see.
    """
    solution = arc.solution
    unexplained = np.sqrt(solution.chi_square / len(arc.residuals))
    rates_m_s = arc.residuals * arc.as_range_rate
    prefit = rms((rates_m_s * arc.weights.factors)[arc.finest])
    nonlinear_m_s = _nonlinearity_m_s(arc, solution)
    misfit = max(unexplained, min(nonlinear_m_s, 1e-2 * prefit) / sigma)
    if misfit < 2.0:
        return solution, 1.0, nonlinear_m_s
    solution = arc.solve(prior_weight=misfit)
    return solution, misfit, _nonlinearity_m_s(arc, solution)
