"""Normal equations of the global parameters, from which all local ones have been eliminated."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import scipy

from mpo_od.dynamics.forces.tide import LOVE_NUMBERS
from mpo_od.environment.gravity_field import TideSystem
from mpo_od.environment.rotation import RotationModel
from mpo_od.environment.time import Epoch
from mpo_od.errors import InputError
from mpo_od.estimation.parameters.priors import Prior
from mpo_od.estimation.setup import GlobalEstimate, Setup
from mpo_od.modelling.model import parameters_of
from mpo_od.modelling.parameters import Values, a_priori, names_of
from mpo_od.numerics import blas, triangles
from mpo_od.numerics.arrays import Array, Indices
from mpo_od.remarks import remark

_DEGREE = "the field's degree"


@dataclass(frozen=True)
class Frame:
    """What gives the global parameters their meaning."""

    radius_m: float
    rotation: RotationModel
    tide_system: TideSystem
    reference: Epoch
    held: Values = field(default_factory=dict)
    """The values of what acts but is no parameter of the equations. A degree has a checksum."""
    dated: tuple[str, ...] = ()
    """The parameters whose values hold at `reference`."""

    @classmethod
    def of(cls, estimate: GlobalEstimate, setup: Setup) -> Self:
        whole, physics = estimate.whole_field, setup.assumed
        acting = physics.global_parameters(whole, "estimator")
        held = dict.fromkeys(LOVE_NUMBERS, 0.0) | a_priori(acting)
        for name in (
            one.name for one in acting if one.solve_for or setup.settings.carries([one.name])
        ):
            del held[name]
        for degree in range(estimate.gravity.degree + 1, whole.degree + 1):
            coefficients = whole.coefficients[:, degree, : degree + 1].ravel()
            if coefficients.any():
                held[f"{_DEGREE} {degree}"] = float(
                    coefficients @ np.cos(np.arange(len(coefficients)))
                )
        dated = names_of(one for one in parameters_of(setup.models) if one.dated)
        return cls(
            whole.radius_m,
            whole.rotation,
            whole.tide_system,
            physics.timeline.reference,
            held,
            dated,
        )


@dataclass
class Normals:
    """χ²(values + step) = chi_square − 2 stepᵀ rhs + stepᵀ matrix step. Priors stand apart."""

    prior: Prior
    values: Array
    """The point about which the equations are linearised."""
    frame: Frame
    matrix: Array | None
    """Fortran-ordered, with only its upper triangle filled. None if only `rhs` was wanted."""
    rhs: Array
    chi_square: float = 0.0
    observations: int = 0

    @classmethod
    def empty(cls, prior: Prior, values: Array, frame: Frame, with_matrix: bool) -> Self:
        size = len(values)
        matrix = triangles.zeros(size) if with_matrix else None
        return cls(prior, values, frame, matrix, np.zeros(size))

    @property
    def names(self) -> tuple[str, ...]:
        return self.prior.names

    def places(self, names: Sequence[str]) -> Indices:
        known = {name: place for place, name in enumerate(self.names)}
        return np.array([known[name] for name in names], dtype=np.intp)

    def add_rows(self, rows: Array, misfits: Array) -> None:
        """Add whitened rows, with a column for each of `names`."""
        self.rhs += misfits @ rows
        if self.matrix is not None:
            blas.add_squares(self.matrix, rows)

    def symmetric(self) -> Array:
        upper = self._require_matrix()
        return upper + np.triu(upper, 1).T

    def moved_to(self, values: Array) -> "Normals":
        """The same equations about another point. This is exact as far as the problem is linear."""
        step = values - self.values
        if not step.any():
            return self
        pushed = scipy.linalg.blas.dsymv(1.0, self._require_matrix(), step)
        chi_square = self.chi_square + step @ (pushed - 2 * self.rhs)
        return replace(self, values=values, rhs=self.rhs - pushed, chi_square=chi_square)

    def widened(self, prior: Prior, values: Array) -> "Normals":
        """Equations that also hold those of the given parameters that are new to them."""
        known = set(self.names)
        new = np.flatnonzero([name not in known for name in prior.names])
        if len(new) == 0:
            return self
        wider = Prior(
            self.names + tuple(prior.names[k] for k in new),
            np.append(self.prior.values, prior.values[new]),
            np.append(self.prior.sigmas, prior.sigmas[new]),
        )
        matrix = None if self.matrix is None else triangles.copy(self.matrix, len(wider.names))
        return replace(
            self,
            prior=wider,
            values=np.append(self.values, values[new]),
            matrix=matrix,
            rhs=np.pad(self.rhs, (0, len(new))),
        )

    def _require_matrix(self) -> Array:
        if self.matrix is None:
            raise InputError("these normal equations hold no matrix")
        return self.matrix


def stack_normals(parts: Iterable[Normals]) -> Normals:
    """Sum normal equations by parameter name, about the first point given for each parameter."""
    total = None
    for part in parts:
        empty = total or Normals.empty(part.prior, part.values, part.frame, part.matrix is not None)
        total = added(empty, part)
    if total is None:
        raise InputError("there are no normal equations to stack")
    return total


def added(total: Normals, part: Normals) -> Normals:
    """The sum, in the arrays of `total`, which must not be used again."""
    _require_same_frame(total.frame, part.frame)
    _require_same_reference(total, part)
    if (part.frame.held, part.names) != (total.frame.held, total.names):
        total = replace(total, frame=replace(total.frame, held=_held_by_both(total, part)))
    total = total.widened(part.prior, part.values)
    places = total.places(part.names)
    if (total.prior.sigmas[places] != part.prior.sigmas).any():
        remark("The normal equations differ in their a priori sigmas; the first ones are kept.")
    _add(total, part.moved_to(total.values[places]), places)
    return total


def _require_same_frame(total: Frame, part: Frame) -> None:
    if part.radius_m != total.radius_m:
        raise InputError(
            f"normal equations for the reference radii {total.radius_m} m and {part.radius_m} m "
            "cannot be stacked"
        )
    if part.tide_system != total.tide_system:
        raise InputError("normal equations of a tide-free and a zero-tide field cannot be stacked")
    if part.rotation != total.rotation:
        raise InputError(
            f"normal equations in the frames {total.rotation.name} and {part.rotation.name} "
            "cannot be stacked: their rotation models differ"
        )


def _require_same_reference(total: Normals, part: Normals) -> None:
    if part.frame.reference != total.frame.reference:
        for name in part.names:
            if name.partition("@")[0] in part.frame.dated:
                raise InputError(
                    f"normal equations with {name} for the reference epochs "
                    f"{total.frame.reference} and "
                    f"{part.frame.reference} cannot be stacked; give the runs one "
                    "estimation.reference_epoch"
                )


def _held_by_both(total: Normals, part: Normals) -> dict[str, float]:
    def held(own: Normals, other: Normals) -> dict[str, float]:
        """A degree that is neither estimated nor listed is held at zero."""
        degrees = (name for name in other.frame.held if name.startswith(_DEGREE))
        zeros = (name for name in degrees if f"gravity.C.{name.split()[-1]}.0" not in own.names)
        return dict.fromkeys(zeros, 0.0) | dict(own.frame.held)

    ours, theirs = held(total, part), held(part, total)
    for name in (
        name for name in ours if not math.isclose(ours[name], theirs.get(name, ours[name]))
    ):
        values = (
            "other coefficients" if name.startswith(_DEGREE) else f"{ours[name]} and {theirs[name]}"
        )
        raise InputError(
            f"normal equations that hold {name} at different values ({values}) cannot be stacked; "
            "give the runs one value, or estimate it in all of them"
        )
    for name in {*ours, *theirs} & {*total.names, *part.names}:
        remark(
            f"Some of the normal equations estimate {name} and others hold it. Those take it as "
            "exactly known, so the sigmas are too small where it matters to them."
        )
    return {
        name: value
        for name, value in (ours | theirs).items()
        if name not in (*total.names, *part.names)
    }


def _add(total: Normals, part: Normals, places: Indices) -> None:
    total.rhs[places] += part.rhs
    total.chi_square += part.chi_square
    total.observations += part.observations
    if total.matrix is None:
        return
    # The leading parameters, which are nearly all, usually line up; the rest go one by one.
    aligned = int(np.cumprod(places == np.arange(len(places))).sum())
    matrix = part._require_matrix()
    for block in triangles.blocks(aligned):
        total.matrix[block] += matrix[block]
    for column in range(aligned, len(places)):
        rows, place = places[: column + 1], places[column]
        total.matrix[np.minimum(rows, place), np.maximum(rows, place)] += matrix[
            : column + 1, column
        ]
