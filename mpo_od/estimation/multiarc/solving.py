"""The solution of one iteration's normal equations, as the settings want it."""

from dataclasses import replace

import numpy as np
import scipy

from mpo_od.environment.gravity_field import parameter_names
from mpo_od.errors import InputError
from mpo_od.estimation.normals.equations import Normals
from mpo_od.estimation.normals.solver import GlobalSolution, solve_normals, solve_with_kept_factor
from mpo_od.estimation.settings import EstimationSettings
from mpo_od.modelling.parameters import matches, matches_any
from mpo_od.numerics.arrays import Array
from mpo_od.usage import watching


def solve(
    normals: Normals,
    settings: EstimationSettings,
    iterate: bool = True,
    same_matrix: GlobalSolution | None = None,
    degree: int | None = None,
) -> GlobalSolution:
    """`same_matrix` is an earlier solution whose equations differ only in the right-hand side."""
    kaula = settings.kaula_rule
    if not iterate:  # with no noise in the data, there is no variance to estimate
        kaula = kaula.model_copy(update={"estimate_constant": False})
    with watching():
        reusable = not (kaula.estimate_constant or settings.consider or settings.nordtvedt)
    if reusable and same_matrix and same_matrix.names == normals.names:
        return solve_with_kept_factor(normals, same_matrix, kaula)
    present = (key for key in settings.consider if any(matches(one, key) for one in normals.names))
    consider = {pattern: settings.consider[pattern] for pattern in present}
    fixed, nordtvedt = settings.fixed_among(normals.names), settings.nordtvedt
    return solve_normals(
        normals, kaula=kaula, degree=degree, fixed=fixed, consider=consider, nordtvedt=nordtvedt
    )


def drawn_error(solution: GlobalSolution, settings: EstimationSettings) -> Array:
    """Of the field. It gives the residuals back what the field took from them: stochastic EM."""
    names = parameter_names(solution.field.degree)
    unit = np.random.default_rng(0).standard_normal(len(solution.names))
    unit[len(names) :] = 0.0  # the other parameters stay where they are
    draw = scipy.linalg.blas.dtrmv(solution.covariance_factor, unit)[: len(names)]
    return draw * [not matches_any(name, settings.consider) for name in names]


def with_kept_matrix(kept: Normals, fresh: Normals) -> Normals:
    """The last matrix with a `check` iteration's right-hand side, in that matrix's parameters."""
    fresh = fresh.widened(kept.prior, kept.values)
    places = fresh.places(kept.names)
    values, rhs = fresh.values[places], fresh.rhs[places]
    return replace(fresh, prior=kept.prior, values=values, rhs=rhs, matrix=kept.matrix)


def require_effect(normals: Normals) -> None:
    """What the settings could not show: a parameter on which no observation depends."""
    assert normals.matrix is not None
    seen = {name.partition("@")[0] for name in np.array(normals.names)[np.diag(normals.matrix) > 0]}
    for name in normals.names:
        if not name.startswith("gravity.") and name.partition("@")[0] not in seen:
            raise InputError(
                f"{name} can have no effect: no observation depends on it. Check that its model "
                "reads it, or do not solve for it"
            )
