"""Gauss-Newton on one arc's local parameters, with the global ones held."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from mpo_od.errors import EstimationError
from mpo_od.estimation.arc.linear import LinearArc, LocalSolution
from mpo_od.estimation.arc.model import ArcModel
from mpo_od.estimation.arc.variances import Evidence
from mpo_od.estimation.arc.weights import REJECTED, Weights, pass_scales, robust_weights, spikes
from mpo_od.modelling.parameters import named, pick
from mpo_od.numerics.arrays import Array, rms

_MAX_ITERATIONS, _MAX_REWEIGHTINGS, _MAX_LEARNING_ROUNDS = 20, 10, 10

# Moving an orbit by d leaves a second-order error of about this times d² in the range rate.
_CURVATURE_PER_M_S = 1e-9
_TOLERATED_SHARE_OF_MISFIT, _LEARNABLE_SHARE_OF_MISFIT = 1e-3, 1e-2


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


def fit_arc(
    model: ArcModel, last_fit: ArcEstimate, learning: bool = False
) -> tuple[LinearArc, ArcEstimate]:
    """The arc linearised so near its best fit that the rest of the way is linear."""
    names, values, trajectory = model.roles.local.names, model.start_values(last_fit.values), None
    misfit, computed, weights, evidence = 1.0, None, None, None
    waypoints = model.start_waypoints(values, last_fit.waypoints)
    for iteration in range(_MAX_ITERATIONS):
        trajectory = model.dynamics.propagate(values, trajectory, waypoints=waypoints)
        if model.follows_orbit_file:
            model.centre_on_orbit_file(trajectory, values)
        computed = model.compute(trajectory, values, computed, misfit)
        weights = weights or _first_weights(
            model, last_fit, model.tracking.residuals(computed, values)
        )
        if not weights.kept.any():
            raise EstimationError("none of its tracking is near what its starting orbit predicts")
        arc = LinearArc(model, values, trajectory, computed, weights)
        sigma = float(np.median((arc.sigmas * model.as_range_rate(computed))[arc.finest]))
        solution, misfit, nonlinear_m_s = _cautious_solution(arc, sigma)
        # The noise is learned once the residuals hold nothing of the orbit's nonlinearity.
        if learning and nonlinear_m_s < _LEARNABLE_SHARE_OF_MISFIT * misfit * sigma:
            (arc, evidence), learning = _with_learned_noise(arc), False
            weights = arc.weights
            solution, misfit, nonlinear_m_s = _cautious_solution(arc, sigma)
        values = values | named(names, pick(values, names) + solution.step)
        if len(waypoints):
            waypoints = arc.waypoints(solution.step, arc.noise_of(solution)[0])
        # Weights that still flicker later on belong to borderline points, and are left as they are.
        if iteration < _MAX_REWEIGHTINGS:
            weights = _next_weights(arc, solution)
        weighted = weights.is_close_to(arc.weights)
        linear = nonlinear_m_s < _TOLERATED_SHARE_OF_MISFIT * misfit * sigma
        if weighted and linear and model.is_exact_enough(computed, misfit):
            lowered = np.flatnonzero(weights.factors < 1)
            downweighted = dict(zip(lowered.tolist(), weights.factors[lowered], strict=True))
            return arc, ArcEstimate(
                values,
                downweighted,
                tuple(weights.scales.tolist()),
                weights.levels,
                evidence,
                waypoints.vectors if len(waypoints) else None,
            )
    raise EstimationError(f"its orbit fit did not settle in {_MAX_ITERATIONS} iterations")


def _with_learned_noise(plain: LinearArc) -> tuple[LinearArc, Evidence]:
    """The orbit stays as it is: only the weights change."""
    estimate = plain.model.estimate
    arc = plain.with_field_error(estimate.draw)
    for round_ in range(_MAX_LEARNING_ROUNDS):
        levels, settled = (evidence := Evidence.of(arc)).next_levels(estimate.noise)
        if settled or round_ == _MAX_LEARNING_ROUNDS - 1:
            break
        # Points that a wrong level had rejected must have their say.
        weights = _next_weights(arc, arc.solution) if round_ else arc.weights
        arc = arc.reweighted(replace(weights, levels=levels))
    return plain if arc.weights is plain.weights else plain.reweighted(arc.weights), evidence


def _first_weights(model: ArcModel, last_fit: ArcEstimate, residuals: Array) -> Weights:
    levels = {name: centre for name, (centre, _) in model.estimate.noise.items()}
    # Until the arcs' levels have been pooled, or once that is void, the stated sizes hold.
    weights = replace(
        Weights.plain(model.tracking), levels=levels and levels | dict(last_fit.levels)
    )
    weights.factors[list(last_fit.downweighted)] = list(last_fit.downweighted.values())
    weights.scales[: len(last_fit.pass_scales)] = last_fit.pass_scales
    if model.setup.settings.weighting.robust and not last_fit.values:
        weights.factors[spikes(residuals, model.tracking)] = REJECTED
    weights.factors[model.blind] = REJECTED
    return weights


def _next_weights(arc: LinearArc, solution: LocalSolution) -> Weights:
    model, scales = arc.model, arc.weights.scales
    weighting, residual_sigmas = model.setup.settings.weighting, arc.postfit_sigmas(solution)
    if weighting.estimate_pass_noise:
        scales = pass_scales(scales, *arc.scatter(residual_sigmas))
        residual_sigmas = residual_sigmas * (arc.weights.scales / scales)[model.tracking.stretches]
    weights = robust_weights(residual_sigmas, scales, model.tracking, weighting)
    return Weights(
        np.where(model.blind, REJECTED, weights.factors), weights.scales, arc.weights.levels
    )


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
    rates_m_s = arc.residuals * arc.model.as_range_rate(arc.computed)
    prefit = rms((rates_m_s * arc.weights.factors)[arc.finest])
    nonlinear_m_s = _nonlinearity_m_s(arc, solution)
    misfit = max(unexplained, min(nonlinear_m_s, 1e-2 * prefit) / sigma)
    if misfit < 2.0:
        return solution, 1.0, nonlinear_m_s
    solution = arc.solve(prior_weight=misfit)
    return solution, misfit, _nonlinearity_m_s(arc, solution)
