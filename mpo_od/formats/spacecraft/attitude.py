"""Attitude as files hold it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from mpo_od.environment.time_tags import NANO, Tags
from mpo_od.numerics.arrays import Array


@dataclass(frozen=True)
class AttitudeHistory:
    tags: Tags
    quaternions: Array
    """Body to ICRF, scalar last."""

    @classmethod
    def of(cls, tags: Tags, quaternions: Array) -> Self:
        """Without the rows that are NaN."""
        known = np.isfinite(quaternions[:, 0])
        return cls(tags[known], quaternions[known])

    @classmethod
    def joined(cls, parts: Sequence["AttitudeHistory"]) -> Self:
        """Where they overlap, the first holds."""
        tags, firsts = np.unique(np.concatenate([part.tags for part in parts]), return_index=True)
        return cls(tags, np.vstack([part.quaternions for part in parts])[firsts])

    def at(self, tags: Tags) -> Array:
        """Matrices from body to ICRF axes. The turn goes on for one step past the ends."""
        first, last = np.searchsorted(self.tags, [tags.min(), tags.max()])
        own = slice(max(min(first, len(self.tags) - 1) - 1, 0), max(last, 1) + 1)
        times, turns = (
            (self.tags[own] - tags[0]) / NANO,
            scipy.spatial.transform.Rotation.from_quat(self.quaternions[own]),
        )
        ends = [turns[a] * turns[b].inv() * turns[a] for a, b in ((0, 1), (-1, -2))]
        times = np.concatenate([[2 * times[0] - times[1]], times, [2 * times[-1] - times[-2]]])
        slerp = scipy.spatial.transform.Slerp(
            times, scipy.spatial.transform.Rotation.concatenate([ends[0], turns, ends[1]])
        )
        return slerp(np.clip((tags - tags[0]) / NANO, times[0], times[-1])).as_matrix()

    def distance_s(self, tags: Tags) -> Array:
        """From each time to the nearest record."""
        later = np.clip(np.searchsorted(self.tags, tags), 1, len(self.tags) - 1)
        return np.minimum(*(np.abs(self.tags[k] - tags) for k in (later - 1, later))) / NANO
