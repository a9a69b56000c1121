"""Fewer rows for the normal matrix, whose cost is the rows times the square of the parameters.

An eccentric orbiter sees the high degrees for minutes in each orbit. Of its hundreds of rows, only
a few dozen combinations can then feel a field of the expected size.
"""

from scipy.linalg import eigh
from scipy.linalg.blas import dsyrk

from mpo_od.numerics.arrays import Array


def significant_rows(rows: Array, sizes: Array, negligible_sigma: float) -> Array:
    """The orthonormal combinations of whitened rows that parameters of these sizes move by more."""
    if len(rows) >= len(sizes):
        return rows
    gram = dsyrk(1.0, (rows * sizes).T, trans=True)
    squares, vectors = eigh(gram, lower=False, overwrite_a=True, check_finite=False, driver="evd")
    return vectors[:, squares > negligible_sigma**2].T @ rows
