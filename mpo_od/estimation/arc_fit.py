"""Gauss-Newton on one arc's local parameters, with the global ones held."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from mpo_od.errors import EstimationError
from mpo_od.estimation.arc_model import ArcModel
from mpo_od.estimation.linear_arc import LinearArc, LocalSolution
from mpo_od.estimation.parameters import named, pick
from mpo_od.estimation.robust import robust_factors
from mpo_od.numerics.arrays import Array, rms

_MAX_ITERATIONS = 15

# Moving an orbit by d leaves a second-order error of about this times d² in the range rate.
_CURVATURE_PER_M_S = 1e-9
_TOLERATED_SHARE_OF_MISFIT = 1e-3
_SETTLED_WEIGHT_CHANGE = 0.3


@dataclass(frozen=True)
class ArcMemory:
    """Where an arc's last fit ended, and so where the next begins."""

    values: Mapping[str, float] = field(default_factory=dict)
    downweighted: Mapping[int, float] = field(default_factory=dict)
    """The robust factors below one, by the observation's number."""


def fit_arc(model: ArcModel, memory: ArcMemory) -> tuple[LinearArc, ArcMemory]:
    """The arc linearised so near its best fit that the rest of the way is linear."""
    names, values, trajectory = model.roles.local.names, model.start_values(memory.values), None
    sigma, misfit, computed = rms(model.sigmas), 1.0, None
    factors: Array = np.ones(len(model.observed))
    factors[list(memory.downweighted)] = list(memory.downweighted.values())
    for remaining in reversed(range(_MAX_ITERATIONS)):
        trajectory = model.propagate(values, trajectory)
        computed = model.compute(trajectory, computed, misfit)
        arc = LinearArc(model, values, trajectory, computed, factors)
        solution, misfit = _cautious_solution(arc, sigma)
        values = values | named(names, pick(values, names) + solution.step)
        factors = robust_factors(arc.postfit_sigmas(solution), model.setup.settings.weighting)
        # Weights that still flicker at the end belong to borderline points, and do no harm.
        weighted = remaining == 0 or np.abs(factors - arc.factors).max() < _SETTLED_WEIGHT_CHANGE
        linear = _nonlinearity_m_s(arc, solution.step) < _TOLERATED_SHARE_OF_MISFIT * misfit * sigma
        if weighted and linear and model.is_exact_enough(computed, misfit):
            lowered = np.flatnonzero(factors < 1)
            return arc, ArcMemory(
                values, dict(zip(lowered.tolist(), factors[lowered], strict=True))
            )
    raise EstimationError(f"its orbit fit did not settle in {_MAX_ITERATIONS} iterations")


def _nonlinearity_m_s(arc: LinearArc, step: Array) -> float:
    return _CURVATURE_PER_M_S * arc.largest_shift_m(step) ** 2


def _cautious_solution(arc: LinearArc, sigma: float) -> tuple[LocalSolution, float]:
    """A solution, and the misfit in sigmas that it was weighted for.

    Data that the model cannot yet fit to their noise, or that a long step will change
    non-linearly, must not overrule the priors in the directions that they barely see.
    """
    solution = arc.solution
    unexplained = np.sqrt(solution.chi_square / len(arc.residuals))
    nonlinear = min(_nonlinearity_m_s(arc, solution.step), 1e-2 * rms(arc.residuals * arc.factors))
    misfit = max(unexplained, nonlinear / sigma)
    if misfit < 2.0:
        return solution, 1.0
    return arc.solve(prior_weight=misfit), misfit
