"""One variance component for each station, over all arcs."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from mpo_od.estimation.multiarc.sweep import ArcOutcome

_SETTLED_NOISE_CHANGE = 0.01
_SMALLEST_NOISE_SCALE = 0.01
_FEWEST_FOR_NOISE_SCALE = 100


def noise_scales(
    outcomes: Sequence[ArcOutcome], scales: Mapping[str, float], determined: float
) -> dict[str, float] | None:
    """Each station's variance component, as a scale on its sigmas. None if they have settled."""
    sums: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(2))
    for outcome in outcomes:
        for station, scatter in outcome.scatter.items():
            sums[station] += scatter
    total = sum(redundancy for _, redundancy in sums.values())
    updated, settled = dict(scales), True
    for station, (squares, redundancy) in sums.items():
        redundancy *= 1 - determined / total
        if redundancy >= _FEWEST_FOR_NOISE_SCALE:
            old = scales.get(station, 1.0)
            updated[station] = max(
                old * float(np.sqrt(squares / redundancy)), _SMALLEST_NOISE_SCALE
            )
            settled &= abs(updated[station] / old - 1) < _SETTLED_NOISE_CHANGE
    return None if settled else updated
