"""Array types, and operations on stacks of vectors."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


def dot(first: Array, second: Array) -> Array:
    if 0 < (length := first.shape[-1]) <= 6:  # einsum is slow to start on each short row
        terms = first * second
        return (terms.reshape(-1, length) @ np.ones(length)).reshape(terms.shape[:-1])[()]
    return np.einsum("...i,...i->...", first, second)


def norm(vectors: Array) -> Array:
    return np.sqrt(dot(vectors, vectors))


def unit(vectors: Array) -> Array:
    return vectors / norm(vectors)[..., None]


def outer(first: Array, second: Array) -> Array:
    return first[..., :, None] * second[..., None, :]


def rotate(matrices: Array, vectors: Array) -> Array:
    return np.einsum("...ij,...j->...i", matrices, vectors)


def rotate_back(matrices: Array, vectors: Array) -> Array:
    return np.einsum("...ji,...j->...i", matrices, vectors)


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def orbital_axes(positions: Array, velocities: Array) -> Array:
    """Matrices whose columns are the radial, along-track and cross-track directions."""
    radial = unit(positions)
    cross = unit(np.cross(positions, velocities))
    return np.stack([radial, np.cross(cross, radial), cross], axis=-1)
