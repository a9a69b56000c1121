"""What was known of the global parameters before: a field with sigmas, or normal equations."""

from dataclasses import replace

import numpy as np
import scipy

from mpo_od.environment.gravity_field import GravityField, coefficient_indices, parameter_names
from mpo_od.errors import InputError
from mpo_od.estimation.normals.equations import Normals
from mpo_od.estimation.normals.solver import coefficient_degrees, prior_terms
from mpo_od.estimation.normals.stacking import stack_normals
from mpo_od.estimation.parameters.priors import Prior
from mpo_od.estimation.settings import Kaula
from mpo_od.numerics import blas


def require_usable_field(known: GravityField, start: GravityField, place: str) -> None:
    if known.sigmas is None or not known.sigmas[:, 2:].any():
        raise InputError(f"{place}: a field needs sigmas to be the a priori")
    if (known.rotation, known.tide_system) != (start.rotation, start.tide_system):
        raise InputError(
            f"{place}: it is {known.tide_system} in the frame {known.rotation.name}, and the run "
            f"is {start.tide_system} in {start.rotation.name}. Start from the same field, or set "
            "dynamics.rotation"
        )


def with_a_priori(
    normals: Normals, known: GravityField | Normals, scale: float, kaula: Kaula
) -> Normals:
    """`scale` is on the sigmas of what was known."""
    if isinstance(known, GravityField):
        return _with_field(normals, known, scale)
    # It says nothing of this run's arcs, nor of another spacecraft.
    ours, foreign = normals.frame, known.frame.spacecraft != normals.frame.spacecraft
    wanted = (name for name in normals.names if not (foreign and ours.is_of_spacecraft(name)))
    earlier = _only(known, {name for name in wanted if "@" not in name}, kaula)
    theirs = replace(earlier.frame, arc_edges_s=ours.arc_edges_s, spacecraft=ours.spacecraft)
    earlier = replace(earlier, frame=theirs)
    assert earlier.matrix is not None
    weighted = replace(earlier, matrix=earlier.matrix / scale**2, rhs=earlier.rhs / scale**2)
    # Its own misfit says nothing of this run's data; only the distance from its solution counts.
    floor = _explained(weighted)
    return stack_normals([normals, replace(weighted, chi_square=floor[0], observations=floor[1])])


def _with_field(normals: Normals, known: GravityField, scale: float) -> Normals:
    """Its sigmas take the place of Kaula's rule, which they hold already."""
    assert known.sigmas is not None
    degree = min(known.degree, int(coefficient_degrees(normals.names).max()))
    indices, places = coefficient_indices(degree), normals.places(parameter_names(degree)[1:])
    rescaled = (known.radius_m / normals.frame.radius_m) ** indices[1]
    values, sigmas = normals.prior.values.copy(), normals.prior.sigmas.copy()
    values[places] = rescaled * known.coefficients[indices]
    sigmas[places] = np.where((own := known.sigmas[indices]) > 0, scale * rescaled * own, np.inf)
    return replace(normals, prior=Prior(normals.names, values, sigmas))


def _only(normals: Normals, wanted: set[str], kaula: Kaula) -> Normals:
    """The others are eliminated with their own priors, so that their errors stay in."""
    kept = np.array([name in wanted for name in normals.names])
    if kept.all():
        return normals
    matrix, (weights, offsets) = normals.symmetric(), prior_terms(normals, kaula)
    beside = matrix[np.ix_(~kept, kept)]
    with blas.safe_for(len(beside)):
        factor = scipy.linalg.cho_factor(matrix[np.ix_(~kept, ~kept)] + np.diag(weights[~kept]))
    solved, names = scipy.linalg.cho_solve(factor, beside), np.array(normals.names)[kept].tolist()
    return replace(
        normals,
        prior=Prior(tuple(names), normals.prior.values[kept], normals.prior.sigmas[kept]),
        values=normals.values[kept],
        matrix=np.asfortranarray(np.triu(matrix[np.ix_(kept, kept)] - beside.T @ solved)),
        rhs=normals.rhs[kept] - (normals.rhs + weights * offsets)[~kept] @ solved,
    )


def _explained(normals: Normals) -> tuple[float, int]:
    """bᵀ N⁻¹ b and the rank of N, over the directions that N knows anything of."""
    matrix = normals.symmetric()
    scales = 1 / np.sqrt(np.maximum(np.diag(matrix), 1e-300))
    matrix, rhs = scales[:, None] * matrix * scales, scales * normals.rhs
    with blas.safe_for(len(matrix)):
        factor, order, rank, _ = scipy.linalg.lapack.dpstrf(matrix, tol=1e-12)
    whitened = scipy.linalg.solve_triangular(factor[:rank, :rank], rhs[order[:rank] - 1], trans="T")
    return float(whitened @ whitened), int(rank)
