"""What a user's own model does wrong becomes one message that names it."""

import os
import sys
import sysconfig
import traceback
from collections.abc import Callable, Iterator, Set
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mpo_od.environment.orbit import States
from mpo_od.errors import InputError, ModelError
from mpo_od.numerics.arrays import Array
from mpo_od.quantities import in_unit

Shape = tuple[int, ...]
Shapes = Callable[[int], Shape | list[Shape]]
"""From the number of times to the shape of a result, or to a list for several results."""


class Returns(NamedTuple):
    """What a method must return."""

    shapes: Shapes | None
    """None for numbers in any shape."""
    units: tuple[str | None, ...]
    """Of each result, to which one with a unit is converted. None is for plain numbers only."""


def guarded(model: str, method: Callable[..., Any], returns: Returns | None) -> Callable[..., Any]:
    place = f"the model {model}: {method.__name__}"

    def call(*arguments: Any) -> Any:
        try:
            # The model gets its own states, so that `+=` on them harms nothing.
            result = method(*(_copied(argument) for argument in arguments))
        except ModelError:
            raise
        except Exception as error:
            raise ModelError(f"{place} raised {explained(error)}") from error
        if returns is None:
            return result
        wanted, units = returns.shapes and returns.shapes(len(arguments[0])), returns.units
        if not isinstance(wanted, list):
            return _checked(place, result, wanted, units[0])
        if not isinstance(result, tuple | list) or len(result) != len(wanted):
            raise ModelError(f"{place} must return {len(wanted)} arrays")
        return tuple(
            None if k and part is None else _checked(place, part, wanted[k], units[k])
            for k, part in enumerate(result)
        )

    return call


def explained(error: BaseException) -> str:
    """The error in one line, with the last place outside the libraries that it passed."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if not is_library(frame.filename)]
    where = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {' '.join(str(error).split())[:300]}{where}"


def is_library(filename: str) -> bool:
    return filename.startswith(_library_folders())


@cache
def _library_folders() -> tuple[str, ...]:
    installed = (sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
    folders = (*installed, *(path for path in sys.path if path.endswith("-packages")))
    return (*(f"{folder}{os.sep}" for folder in (*folders, Path(__file__).parents[1])), "<frozen")


def _copied(argument: Any) -> Any:
    return (
        States.of(argument.times.copy(), argument.vectors) if type(argument) is States else argument
    )


def _checked(place: str, result: Any, shape: Shape | None, unit: str | None) -> Array:
    try:
        listed = list(result) if isinstance(result, Iterator | Set) else result
        result = in_unit(listed, unit, "what it returned")
    except InputError as error:
        raise ModelError(f"{place}: {error}") from None
    found = np.asarray(result) if not isinstance(result, list | tuple) else np.array(result, object)
    try:
        if result is None or found.dtype.kind == "c":
            raise TypeError
        values = np.ascontiguousarray(found, dtype=float).reshape(found.shape)
    except (TypeError, ValueError):
        raise ModelError(f"{place} returned {type(result).__name__}, not real numbers") from None
    if shape not in (None, values.shape):
        raise ModelError(f"{place} returned the shape {values.shape}, where {shape} is needed")
    if not np.isfinite(values).all():
        raise ModelError(f"{place} returned NaN or infinity")
    return values
