"""Changes of velocity that no log has, such as the wheels' desaturations, found in the Doppler.

Each block is tested by the score of a white acceleration within it. Where that is far above the
rest of the arc's, the block gets enough process noise to hold the change.
"""

from dataclasses import replace

import numpy as np

from mpo_od.constants import DAY
from mpo_od.estimation.arc.linear import LinearArc
from mpo_od.estimation.arc.noise_model import UNMODELLED

_THRESHOLD, _MOST_A_DAY = 25.0, 1.0


def with_impulses(arc: LinearArc) -> LinearArc:
    if not arc.model.setup.settings.noise.impulse_m_s:
        return arc
    edges = arc.design.edges
    while len(found := arc.weights.impulses) < max(_MOST_A_DAY * edges[-1] / DAY, 2):
        squares, expected = arc.pull_squares()
        white = arc.filter.variances[UNMODELLED]
        scores = np.sum(white * squares, axis=1) / np.maximum(
            np.sum(white * expected, axis=1), 1e-12
        )
        scores[np.searchsorted(edges, np.array(found)) - 1] = 0.0
        best = int(np.argmax(scores))
        if scores[best] < _THRESHOLD * max(np.quantile(scores, 0.25), 1.0):
            break
        arc = arc.reweighted(
            replace(arc.weights, impulses=(*found, float(edges[best : best + 2].mean())))
        )
    return arc
