"""Means of samples over bins."""

import numpy as np

from mpo_od.numerics.arrays import Array

_LEAST_COVERED = 0.45


def binned(times: Array, values: Array, edges: Array) -> Array:
    """Each row of `values` stands for the usual step about its time. NaN in a gap."""
    half_s, middles = 0.5 * np.median(np.diff(times)), 0.5 * (times[1:] + times[:-1])
    joined = np.diff(times) < 3 * half_s
    starts = np.append(times[0] - half_s, np.where(joined, middles, times[1:] - half_s))
    ends = np.append(np.where(joined, middles, times[:-1] + half_s), times[-1] + half_s)
    seconds = (ends - starts) * np.isfinite(values.sum(axis=1))
    # Sums about the usual value keep their digits.
    level = np.median(values[seconds > 0], axis=0) if seconds.any() else 0.0
    table = np.column_stack([np.nan_to_num(values - level), np.ones(len(times))]) * seconds[:, None]
    totals = np.repeat(np.cumsum(np.vstack([0 * table[0], table]), axis=0), 2, axis=0)[1:-1]
    knots = np.column_stack([starts, ends]).ravel()
    *sums, covered_s = (np.diff(np.interp(edges, knots, column)) for column in totals.T)
    return (
        level
        + np.column_stack(sums)
        / np.where(covered_s > _LEAST_COVERED * np.diff(edges), covered_s, np.nan)[:, None]
    )
