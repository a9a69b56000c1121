"""Gauss-Markov processes as states of the noise filter.

Within a block a process is a broken line through a few knots. The first knot is the state that the
block inherits, or a fresh draw; each of the others adds an independent step.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mpo_od.numerics.arrays import Array, Indices, Mask

_LONGEST_PAUSE_BLOCKS = 12


@dataclass(frozen=True)
class Markov:
    """One state. Its inputs in each block are the fresh draw and the steps."""

    owners: Sequence[str | None]
    """The variance component that drives it in each block, if any."""
    to_knots: Array
    """From the state and the inputs, shape (blocks, knots, 1 + knots)."""
    variances: Array
    """Of the inputs, for a process of unit variance."""
    on_observations: Array | None = None
    """Of the knots of each observation's block, shape (observations, knots)."""
    on_nodes: Array | None = None
    """As an acceleration, shape (blocks, 3 × nodes, knots)."""
    by_stretch: bool = False
    """It grows with the white noise of each stretch."""

    def scaled(self, scales: Array) -> "Markov":
        """`scales` are those of each observation's stretch."""
        if not self.by_stretch or self.on_observations is None:
            return self
        return replace(self, on_observations=scales[:, None] * self.on_observations)

    @classmethod
    def over(
        cls, edges: Array, owners: Sequence[str | None], memory_s: float | Array, knots: int
    ) -> "Markov":
        decays, places = np.exp(-np.diff(edges) / (knots - 1) / memory_s), np.arange(knots)
        lags = places[:, None] - places
        by_inputs = np.where(lags >= 0, decays[:, None, None] ** np.maximum(lags, 0), 0.0)
        fresh = np.array(
            [own != before for before, own in zip([None, *owners], owners, strict=False)]
        )
        to_knots = np.concatenate([by_inputs[:, :, :1] * ~fresh[:, None, None], by_inputs], axis=2)
        variances = np.column_stack([fresh, *[1 - decays**2] * (knots - 1)])
        return cls(owners, to_knots, variances)


def knot_weights(edges: Array, blocks: Indices, times: Array, knots: int) -> tuple[Array, Array]:
    """What each knot adds to the value and to the rate at times in or near their blocks."""
    step_s = np.diff(edges)[blocks] / (knots - 1)
    places = (times - edges[blocks]) / step_s
    earlier, rows = np.clip(places.astype(np.intp), 0, knots - 2), np.arange(len(times))
    values, rates = np.zeros((2, len(times), knots))
    values[rows, earlier], values[rows, earlier + 1] = 1 - (places - earlier), places - earlier
    rates[rows, earlier], rates[rows, earlier + 1] = -1 / step_s, 1 / step_s
    return values, rates


def in_lanes(blocks: Indices, users: dict[str, Mask], count: int) -> list[list[str | None]]:
    """Processes that are not seen at once share a state. Each holds it through its short pauses."""
    lanes: list[list[str | None]] = []
    for name, own in users.items():
        seen = np.unique(blocks[own])
        for run in np.split(seen, 1 + np.flatnonzero(np.diff(seen) > _LONGEST_PAUSE_BLOCKS)):
            span = slice(run[0], run[-1] + 1)
            lane = next((lane for lane in lanes if not any(lane[span])), None)
            if lane is None:
                lane = [None for _ in range(count)]
                lanes.append(lane)
            lane[span] = [name] * (run[-1] + 1 - run[0])
    return lanes
