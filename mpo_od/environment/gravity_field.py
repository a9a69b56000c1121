"""A gravity field: the coefficients together with all that gives them meaning."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING, Literal, Self

import numpy as np

from mpo_od.constants import DAY
from mpo_od.environment.known_fields import published_conventions
from mpo_od.environment.rotation import IAU_2015, ROTATION_PARAMETERS, RotationModel
from mpo_od.environment.time import Epoch
from mpo_od.errors import InputError
from mpo_od.numerics.arrays import Array, Indices
from mpo_od.quantities import in_unit
from mpo_od.remarks import remark

if TYPE_CHECKING:
    from pyshtools import SHGravCoeffs

MAX_DEGREE = 720
"""Well above any field of Mercury, and well below where the recursions would underflow."""

_CONVENTIONS = "mpo_od_conventions"

TideSystem = Literal["tide-free", "zero-tide"]
"""A zero-tide field holds the permanent part of the Sun's tide, and a tide-free one does not."""


@dataclass(frozen=True, eq=False, repr=False)
class GravityField:
    """4π-normalised spherical harmonics, without the Condon-Shortley phase."""

    gm_m3_s2: float
    radius_m: float
    coefficients: Array
    """Indexed [0 for C or 1 for S, degree, order], as in pyshtools. C00 is 1."""
    sigmas: Array | None = None
    rotation: RotationModel = IAU_2015
    name: str = "unnamed"
    tide_system: TideSystem = "tide-free"
    k2: float | None = None
    """The Love number with which the field was made, if that is known."""

    def __post_init__(self) -> None:
        for key, unit in (("gm_m3_s2", "m³/s²"), ("radius_m", "m"), ("coefficients", "")):
            object.__setattr__(self, key, in_unit(getattr(self, key), unit, f"the field's {key}"))
        shape = np.shape(self.coefficients)
        if (
            len(shape) != 3
            or shape != (2, shape[1], shape[1])
            or not 0 < shape[1] <= MAX_DEGREE + 1
        ):
            raise InputError(
                f"the field {self.name} has coefficients of shape {shape}; "
                f"(2, n + 1, n + 1) is needed, with a degree n of at most {MAX_DEGREE}"
            )
        if not (0 < self.gm_m3_s2 < np.inf and 0 < self.radius_m < np.inf):
            raise InputError(f"the field {self.name} needs a positive GM and radius")
        if not np.isfinite(self.coefficients).all() or self.coefficients[0, 0, 0] != 1.0:
            raise InputError(f"the field {self.name} needs finite coefficients and C00 = 1")

    def __repr__(self) -> str:
        return (
            f"<GravityField {self.name}: degree {self.degree}, "
            f"GM {self.gm_m3_s2 / 1e9:.5f} km³/s², radius {self.radius_m / 1e3:g} km, "
            f"{self.tide_system}, frame {self.rotation.name}>"
        )

    @property
    def degree(self) -> int:
        return self.coefficients.shape[1] - 1

    def to_degree(self, degree: int) -> Self:
        """The field cut at `degree`, or filled up to it with zeros."""
        if not 0 <= degree <= MAX_DEGREE:
            raise InputError(f"the degree must be from 0 to {MAX_DEGREE}, not {degree}")

        def resized(table: Array) -> Array:
            extra = max(degree - self.degree, 0)
            return np.pad(table[:, : degree + 1, : degree + 1], [(0, 0), (0, extra), (0, extra)])

        sigmas = None if self.sigmas is None else resized(self.sigmas)
        return replace(self, coefficients=resized(self.coefficients), sigmas=sigmas)

    def completed_by(self, other: "GravityField") -> Self:
        """The field with the degrees of `other` that are above its own."""
        if other.degree <= self.degree:
            return self
        whole, size = self.to_degree(other.degree), self.degree + 1
        whole.coefficients[:, size:] = other.coefficients[:, size:]
        return whole

    @classmethod
    def from_pyshtools(cls, source: "SHGravCoeffs") -> Self:
        """From coefficients in any normalisation and phase.

        pyshtools has no place for a frame, a tide system or k2. Those that `to_pyshtools` has
        attached come back, unless an operation has made a new object. A published field is known.
        """
        attached = getattr(source, _CONVENTIONS, None)
        if source.kind != "real":
            source = source.convert(kind="real")
        plain = source.convert(normalization="4pi", csphase=1)
        coefficients = np.array(plain.coeffs, dtype=float)
        coefficients[0, 0, 0] = coefficients[0, 0, 0] or 1.0
        sigmas = None if plain.errors is None else np.abs(plain.errors)
        name = source.name or "unnamed"
        field = cls(float(plain.gm), float(plain.r0), coefficients, sigmas, name=name)
        if not (conventions := attached or published_conventions(field.gm_m3_s2, coefficients)):
            remark(
                f"The SHGravCoeffs '{name}' has no frame, tide system or k2. Unless the scenario "
                "gives them, it is taken as tide-free and in IAU 2015."
            )
        return replace(field, **conventions)

    def to_pyshtools(self) -> "SHGravCoeffs":
        from pyshtools import SHGravCoeffs  # takes seconds to import

        result = SHGravCoeffs.from_array(
            self.coefficients,
            self.gm_m3_s2,
            self.radius_m,
            omega=np.radians(self.rotation.spin_deg_day) / DAY,
            errors=self.sigmas,
            name=self.name,
        )
        conventions = {"rotation": self.rotation, "tide_system": self.tide_system, "k2": self.k2}
        setattr(result, _CONVENTIONS, conventions)
        return result

    def parameter_values(self) -> Array:
        """GM and the coefficients from degree 2, in the order of `parameter_names`."""
        return np.append(self.gm_m3_s2, self.coefficients[coefficient_indices(self.degree)])

    def with_parameters(self, values: Array, sigmas: Array | None = None) -> Self:
        """The field with other values, given in the order of `parameter_names`."""
        indices = coefficient_indices(self.degree)
        coefficients = self.coefficients.copy()
        coefficients[indices] = values[1:]
        sigma_table = None
        if sigmas is not None:
            sigma_table = np.zeros_like(coefficients)
            sigma_table[indices] = sigmas[1:]
        return replace(
            self, gm_m3_s2=float(values[0]), coefficients=coefficients, sigmas=sigma_table
        )


@cache
def coefficient_indices(degree: int) -> tuple[Indices, Indices, Indices]:
    """Kind, degree and order of the coefficients from degree 2: C20, C21, C22, S21, S22, C30..."""
    triples = [
        (kind, n, m) for n in range(2, degree + 1) for kind in (0, 1) for m in range(kind, n + 1)
    ]
    kinds, degrees, orders = np.array(triples, dtype=np.intp).reshape(-1, 3).T
    return kinds, degrees, orders


@cache
def parameter_names(degree: int) -> tuple[str, ...]:
    indices = zip(*coefficient_indices(degree), strict=True)
    return ("gravity.GM", *(f"gravity.{'CS'[kind]}.{n}.{m}" for kind, n, m in indices))


def kaula_sigma(constant: float, degrees: Indices) -> Array:
    """Kaula's rule: the RMS of one coefficient of each degree."""
    return constant / np.square(degrees, dtype=float)


def turned(field: GravityField, values: Mapping[str, float], reference: Epoch) -> GravityField:
    """The field with those of its rotation's parameters that `values` has."""
    nominal = field.rotation.parameter_values()
    wanted = np.array(list(map(values.get, ROTATION_PARAMETERS, nominal)), dtype=float)
    if np.array_equal(wanted, nominal):
        return field
    return replace(field, rotation=field.rotation.with_parameters(wanted, reference))
