"""BLAS on one thread, and its calls that update a matrix where it lies.

Given an array in the wrong order, scipy updates a copy and says nothing. Every such call goes
through here, where that is noticed.
"""

import importlib
from contextlib import AbstractContextManager

import numpy as np
import scipy
from threadpoolctl import threadpool_limits

from mpo_od.numerics.arrays import Array


def one_thread() -> AbstractContextManager[object]:
    """Threads would compete with the other workers, and make sums depend on their number."""
    importlib.import_module("scipy.linalg")  # a limit misses a library that is loaded later
    limits: AbstractContextManager[object] = threadpool_limits(1)
    return limits


def add_product(target: Array, left: Array, right: Array, factor: float = 1.0) -> None:
    """target += factor × left @ right. It is fastest with all three in C order."""
    if target.size and left.size:
        _keep(
            target.T,
            scipy.linalg.blas.dgemm(
                factor, right.T, left.T, beta=1.0, c=target.T, overwrite_c=True
            ),
        )


def add_squares(upper: Array, rows: Array) -> None:
    """The upper triangle of `upper` += rowsᵀ rows. It is fastest with `upper` in Fortran order."""
    if rows.size:
        _keep(upper, scipy.linalg.blas.dsyrk(1.0, rows.T, beta=1.0, c=upper, overwrite_c=True))


def _keep(target: Array, result: Array) -> None:
    if not np.may_share_memory(target, result):
        target[...] = result
