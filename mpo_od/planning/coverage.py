"""What a mapping plan leaves on the ground, at the points of a grid."""

import numpy as np

from mpo_od.numerics.arrays import Array, Indices, dot, norm
from mpo_od.numerics.compiled import kernel
from mpo_od.planning.bodies import Body
from mpo_od.planning.mapping import STEP_S, Strip

GRID_DEG = 0.25


class Coverage:
    """Rows run from 90° N to 90° S and columns from 0° to 360° E, both ends included."""

    def __init__(self, body: Body, dark_frame_s: float) -> None:
        longitudes, latitudes = np.meshgrid(
            np.radians(np.linspace(0, 360, round(360 / GRID_DEG) + 1)),
            np.radians(np.linspace(90, -90, round(180 / GRID_DEG) + 1)),
        )
        self._areas, self._dark_frame_s = np.cos(latitudes), dark_frame_s
        self._points = body.surface(longitudes, latitudes)
        self.redundancy = np.zeros(latitudes.shape, dtype=int)
        self.resolution_m, self.snr, self.geolocation_m = np.full((3, *latitudes.shape), np.nan)
        """The best of the observations of each point."""

    @property
    def covered_fraction(self) -> float:
        return float(np.average(self.redundancy > 0, weights=self._areas))

    def add(self, strip: Strip, geolocations_m: Array | None) -> None:
        slit, (left, right) = strip.slit, strip.edges
        reach_m = np.nan_to_num(np.hypot(norm(right - left), STEP_S * norm(slit.velocity))) * 0.55
        cells, nearest = _cells_near(self._points, slit.boresight, reach_m)
        points = self._points.reshape(-1, 3)[cells]
        # Each point as a sum of the slit and its motion: where on the slit it is, and when
        across, along = (right - left)[nearest], slit.velocity[nearest]
        offsets, up = points - 0.5 * (left + right)[nearest], np.cross(across, along)
        sides = dot(np.cross(offsets, along), up) / dot(up, up)
        times = slit.times[nearest] + dot(np.cross(across, offsets), up) / dot(up, up)
        switches = np.ravel(
            [(one.start_s + self._dark_frame_s, one.end_s) for one in strip.segments]
        )
        seen = (np.abs(sides) <= 0.5) & (np.searchsorted(switches, times) % 2 == 1)
        cells, nearest = cells[seen], nearest[seen]
        self.redundancy.flat[cells] += 1
        self.resolution_m.flat[cells] = np.fmin(
            self.resolution_m.flat[cells], strip.resolutions_m[nearest]
        )
        self.snr.flat[cells] = np.fmax(self.snr.flat[cells], strip.snrs[nearest])
        if geolocations_m is not None:
            self.geolocation_m.flat[cells] = np.fmin(
                self.geolocation_m.flat[cells], geolocations_m[nearest]
            )


@kernel
def _cells_near(grid: Array, centres: Array, reaches_m: Array) -> tuple[Indices, Indices]:
    """The grid's points that are within reach of a centre, and the nearest centre of each."""
    rows, columns, step = grid.shape[0], grid.shape[1], np.radians(GRID_DEG)
    found = np.zeros(rows * columns, dtype=np.int32)  # one more than a place in the lists
    cells, nearest, squares = [0][:0], [0][:0], [0.0][:0]
    for k in range(len(centres)):
        x, y, z = centres[k]
        angle = 1.01 * reaches_m[k] / np.sqrt(x * x + y * y + z * z)
        from_pole, longitude = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
        first, last = 0, columns - 1
        if angle < from_pole < np.pi - angle:
            half = np.arcsin(np.sin(angle) / np.sin(from_pole))
            first, last = int((longitude - half) // step) - 1, int((longitude + half) // step) + 1
        top, bottom = int((from_pole - angle) / step), int((from_pole + angle) / step)
        for row in range(max(top, 0), min(bottom + 1, rows)):
            for unwrapped in range(first, last + 1):
                column = unwrapped % columns
                point, cell = grid[row, column], row * columns + column
                square = (point[0] - x) ** 2 + (point[1] - y) ** 2 + (point[2] - z) ** 2
                if square > reaches_m[k] ** 2:
                    continue
                if found[cell] == 0:
                    cells.append(cell)
                    nearest.append(k)
                    squares.append(square)
                    found[cell] = len(cells)
                elif square < squares[found[cell] - 1]:
                    nearest[found[cell] - 1], squares[found[cell] - 1] = k, square
    return np.array(cells), np.array(nearest)
