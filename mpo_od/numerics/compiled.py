"""The one way that kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile with numba, letting it reorder sums so that they vectorise. NaN stays NaN.

    Numba notices changes only in a kernel's own file: call no kernel of another module from one.
    """
    return _compile(function, {"contract", "reassoc", "nsz", "arcp"})


def ordered_kernel(function: Function) -> Function:
    """Compile code whose precision depends on the order of its sums."""
    return _compile(function, {"contract"})


def _compile(function: Function, liberties: set[str]) -> Function:
    options = {"fastmath": liberties, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no writable cache directory
        return cast(Function, numba.njit(**options)(function))
