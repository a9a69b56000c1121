"""Parameters by name, such as `state.vx`, `pulse.3.y` or `gravity.C.2.0`, and their priors.

A parameter that only some arcs share carries their numbers: `bias.x@7-13`.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import lru_cache
from typing import Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from mpo_od.dynamics.forces import measured, tide
from mpo_od.dynamics.planets import PLANET_PARAMETERS
from mpo_od.environment.rotation import ROTATION_PARAMETERS
from mpo_od.errors import InputError
from mpo_od.numerics.arrays import Array
from mpo_od.settings import suggestion
from mpo_od.spacecraft import isa_errors

Value = TypeVar("Value")


def vector_names(stem: str) -> tuple[str, ...]:
    return tuple(f"{stem}.{axis}" for axis in "xyz")


STATE = tuple(f"state.{component}" for component in ("x", "y", "z", "vx", "vy", "vz"))
BIAS = vector_names("bias")
RADIATION_SCALE = "radiation.scale"
EMPIRICAL = vector_names("empirical")
LOVE_NUMBERS = tide.LOVE_NUMBERS

SCALES = measured.SCALES
CALIBRATIONS = {term: sum(map(vector_names, stems), ()) for term, stems in isa_errors.STEMS.items()}

OPTIONAL_GLOBALS = (*LOVE_NUMBERS, *ROTATION_PARAMETERS, *PLANET_PARAMETERS)
OPTIONAL_LOCALS = ("empirical", "troposphere", "range_bias", "scale", *CALIBRATIONS)
"""These and the optional globals are estimated only on request."""

Priors = dict[str, tuple[float, float]]
"""By a parameter's name, its value and its sigma."""


def priors_of(names: Sequence[str], values: ArrayLike, sigmas: ArrayLike) -> Priors:
    columns = (np.broadcast_to(column, len(names)).tolist() for column in (values, sigmas))
    return dict(zip(names, zip(*columns, strict=True), strict=True))


def pick(values: Mapping[str, float], names: Iterable[str]) -> Array:
    return np.array([values[name] for name in names], dtype=float)


def named(names: Iterable[str], values: Array) -> dict[str, float]:
    return dict(zip(names, values.tolist(), strict=True))


@lru_cache(maxsize=2**16)
def matches(name: str, pattern: str) -> bool:
    """A pattern is a name or its first parts, and may hold `*`: `bias`, `gravity.*.40`."""
    plain = name.partition("@")[0]
    return name == pattern or fnmatchcase(plain, pattern) or fnmatchcase(plain, f"{pattern}.*")


def matches_any(name: str, patterns: Iterable[str]) -> bool:
    return any(matches(name, pattern) for pattern in patterns)


def look_up(name: str, by_pattern: Mapping[str, Value]) -> Value | None:
    """The value of the first pattern that matches."""
    return next((value for pattern, value in by_pattern.items() if matches(name, pattern)), None)


def require_matches(patterns: Iterable[str], names: Sequence[str]) -> None:
    for pattern in patterns:
        if not any(matches(name, pattern) for name in names):
            stems = dict.fromkeys(name.partition(".")[0] for name in names)
            advice = suggestion(pattern, [*stems, *names], listed=stems)
            raise InputError(f"no parameter matches '{pattern[:100]}'; {advice}")


@dataclass(frozen=True)
class Prior:
    """What was known before the data. An infinite sigma means that nothing was."""

    names: tuple[str, ...]
    values: Array
    sigmas: Array

    @classmethod
    def of(cls, entries: Priors) -> Self:
        values, sigmas = np.array(list(entries.values()), dtype=float).reshape(-1, 2).T
        return cls(tuple(entries), values, sigmas)
