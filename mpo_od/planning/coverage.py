"""What a mapping plan leaves on the ground, at the points of a grid."""

import numpy as np
from scipy.spatial import KDTree

from mpo_od.numerics.arrays import Array, dot, norm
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
        self._points = body.surface(longitudes, latitudes).reshape(-1, 3)
        self._tree = KDTree(self._points, balanced_tree=False, compact_nodes=False)
        self.redundancy = np.zeros(latitudes.shape, dtype=int)
        self.resolution_m, self.snr, self.geolocation_m = np.full((3, *latitudes.shape), np.nan)
        """The best of the observations of each point."""

    @property
    def covered_fraction(self) -> float:
        return float(np.average(self.redundancy > 0, weights=self._areas))

    def add(self, strip: Strip, geolocations_m: Array | None) -> None:
        slit, (left, right) = strip.slit, strip.edges
        reach_m = np.nan_to_num(np.hypot(norm(right - left), STEP_S * norm(slit.velocity))) * 0.55
        found = self._tree.query_ball_point(slit.boresight, reach_m, return_sorted=False)
        cells = np.unique(np.concatenate(found)).astype(int)
        points = self._points[cells]
        nearest = KDTree(slit.boresight).query(points)[1]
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
