"""Fewer rows for the normal matrix, whose cost is the rows times the square of the parameters.

An eccentric orbiter sees the high degrees for minutes in each orbit. Of an arc's thousand rows,
only some dozens of combinations can then feel a field of the expected size. They are found from a
sketch of the columns (Halko, Martinsson and Tropp 2011). Whatever that misses is left out, so the
matrix never claims more than the data hold.
"""

import numpy as np
import scipy

from mpo_od.numerics.arrays import Array, Indices
from mpo_od.numerics.compiled import kernel

_KEPT_APART, _FOLDS = 192, 320
FEWEST_COLUMNS = 2 * (_KEPT_APART + _FOLDS)
"""With fewer, a sketch saves nothing."""


def sketch(rows: Array, sizes: Array) -> Array:
    """The columns times their sizes. The largest stay apart; the rest add with random signs."""
    ranks = np.argsort(np.argsort(-sizes, kind="stable"))
    draws = np.random.default_rng(0)
    places = np.where(
        ranks < _KEPT_APART, ranks, _KEPT_APART + draws.permutation(len(sizes)) % _FOLDS
    )
    return _folded(
        rows, places, sizes * draws.choice([-1.0, 1.0], len(sizes)), _KEPT_APART + _FOLDS
    )


def significant_combinations(sketched: Array, negligible_sigma: float) -> Array:
    """Orthonormal, of whitened rows: those that the parameters move by more than so many sigmas."""
    squares, vectors = scipy.linalg.eigh(sketched.T @ sketched, driver="evd", check_finite=False)
    kept = sketched @ vectors[:, squares > negligible_sigma**2]
    return scipy.linalg.qr(kept[:, ::-1], mode="economic", check_finite=False)[0]


@kernel
def _folded(rows: Array, places: Indices, factors: Array, width: int) -> Array:
    sums = np.zeros((len(rows), width))
    for i in range(len(rows)):
        for k in range(len(places)):
            sums[i, places[k]] += factors[k] * rows[i, k]
    return sums
