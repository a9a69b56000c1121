"""What a user's own model does wrong becomes one message that names it."""

import os
import sys
import sysconfig
import traceback
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from mpo_od.environment.orbit import States
from mpo_od.errors import ModelError
from mpo_od.numerics.arrays import Array

Shape = tuple[int, ...]
Shapes = Callable[[int], Shape | list[Shape]]
"""From the number of times to the shape of a result, or to a list for several results."""


def guarded(model: str, method: Callable[..., Any], shapes: Shapes | None) -> Callable[..., Any]:
    place = f"the model {model}: {method.__name__}"

    def call(*arguments: Any) -> Any:
        try:
            # The model gets its own states, so that `+=` on them harms nothing.
            result = method(*(_copied(argument) for argument in arguments))
        except ModelError:
            raise
        except Exception as error:
            raise ModelError(f"{place} raised {explained(error)}") from error
        if shapes is None:
            return result
        wanted = shapes(len(arguments[0]))
        if not isinstance(wanted, list):
            return _checked(place, result, wanted)
        if not isinstance(result, tuple | list) or len(result) != len(wanted):
            raise ModelError(f"{place} must return {len(wanted)} arrays")
        return tuple(
            None if k and part is None else _checked(place, part, wanted[k])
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


def _checked(place: str, result: Any, shape: Shape) -> Array:
    found = np.asarray(result) if not isinstance(result, list | tuple) else np.array(result, object)
    try:
        if result is None or found.dtype.kind == "c":
            raise TypeError
        values = np.ascontiguousarray(found, dtype=float).reshape(found.shape)
    except (TypeError, ValueError):
        raise ModelError(f"{place} returned {type(result).__name__}, not real numbers") from None
    if values.shape != shape:
        raise ModelError(f"{place} returned the shape {values.shape}, where {shape} is needed")
    if not np.isfinite(values).all():
        raise ModelError(f"{place} returned NaN or infinity")
    return values
