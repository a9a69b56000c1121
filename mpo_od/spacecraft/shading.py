"""The shadows that rectangular plates cast on each other."""

import numpy as np

from mpo_od.numerics.arrays import Array
from mpo_od.numerics.compiled import kernel


@kernel
def lit_shares(outlines: Array, areas: Array, normals: Array, sun: Array) -> Array:
    """Of each plate at each time. An outline is a centre and half an edge, or zeros for none.

    Only faces toward the Sun cast shadows, so that a box casts one. Shadows must not overlap.
    """
    count = len(areas)
    shares, halves = np.ones((len(sun), count)), np.zeros((count, 3))
    cosines, polygon, spare = np.zeros(count), np.empty((12, 3)), np.empty((12, 3))
    for i in range(len(sun)):
        for plate in range(count):
            (x, y, z), (nx, ny, nz) = outlines[plate, 1], normals[i, plate]
            square = x * x + y * y + z * z
            cosines[plate] = _dot(normals[i, plate], sun[i]) * (square > 0)
            scale = areas[plate] / (4 * square + 1e-300)
            halves[plate, 0], halves[plate, 1] = (
                scale * (ny * z - nz * y),
                scale * (nz * x - nx * z),
            )
            halves[plate, 2] = scale * (nx * y - ny * x)
        for plate in range(count):
            if cosines[plate] < 1e-9:
                continue
            along, across = outlines[plate, 1], halves[plate]
            for other in range(count):
                if other == plate or cosines[other] < 1e-9:
                    continue
                # Its corners, as the places of their shadows on the plate and their heights above
                # it
                polygon[:4] = 0.0
                for corner in range(4):
                    first, second = 1.0 - 2 * (corner // 2), 1.0 - 2 * (0 < corner < 3)
                    for k in range(3):
                        offset = (
                            outlines[other, 0, k]
                            - outlines[plate, 0, k]
                            + first * outlines[other, 1, k]
                            + second * halves[other, k]
                        )
                        polygon[corner, 0] += offset * along[k]
                        polygon[corner, 1] += offset * across[k]
                        polygon[corner, 2] += offset * normals[i, plate, k]
                    reach = polygon[corner, 2] / cosines[plate]
                    polygon[corner, 0] = (polygon[corner, 0] - reach * _dot(sun[i], along)) / _dot(
                        along, along
                    )
                    polygon[corner, 1] = (polygon[corner, 1] - reach * _dot(sun[i], across)) / _dot(
                        across, across
                    )
                shares[i, plate] = max(shares[i, plate] - _covered(polygon, spare), 0.0)
    return shares


@kernel
def _dot(first: Array, second: Array) -> float:
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2]


@kernel
def _covered(polygon: Array, spare: Array) -> float:
    """The share of the square from −1 to 1 under a quadrilateral's part above it (Sutherland-
    Hodgman).
    """
    size = 4
    for axis, sign, limit in (
        (2, 1.0, -1e-6),
        (0, 1.0, 1.0),
        (0, -1.0, 1.0),
        (1, 1.0, 1.0),
        (1, -1.0, 1.0),
    ):
        kept = 0
        for k in range(size):
            following = (k + 1) % size
            here, there = limit + sign * polygon[k, axis], limit + sign * polygon[following, axis]
            if here >= 0:
                spare[kept, 0], spare[kept, 1], spare[kept, 2] = polygon[k]
                kept += 1
            if (here >= 0) != (there >= 0):
                for j in range(3):
                    spare[kept, j] = polygon[k, j] + here / (here - there) * (
                        polygon[following, j] - polygon[k, j]
                    )
                kept += 1
        if kept == 0:
            return 0.0
        polygon, spare, size = spare, polygon, kept
    twice = 0.0
    for k in range(size):
        twice += (
            polygon[k, 0] * polygon[(k + 1) % size, 1] - polygon[k, 1] * polygon[(k + 1) % size, 0]
        )
    return abs(twice) / 8
