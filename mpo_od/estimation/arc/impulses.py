"""Changes of velocity that no log has, such as the wheels' desaturations, found in the Doppler.

With the adjoint λ of the velocity at an edge and its covariance Λ, an impulse of the a priori sigma
σ there would lower χ² by λᵀ (Λ + I/σ²)⁻¹ λ. The block where that is largest gets enough process
noise to hold one, for as long as chance cannot explain the gain.
"""

from dataclasses import replace

import numpy as np

from mpo_od.constants import DAY
from mpo_od.estimation.arc.linear import LinearArc
from mpo_od.numerics.arrays import Array, dot

_THRESHOLD = 30.0  # χ² of three freedoms passes this once in 700,000 trials


def with_impulses(arc: LinearArc) -> LinearArc:
    """At most one a day, or two in a short arc."""
    sigma_m_s, edges = arc.noise.impulse_m_s, arc.design.edges
    while sigma_m_s and len(found := arc.weights.impulses) < max(edges[-1] / DAY, 2):
        at_edges = _gains(arc, sigma_m_s)
        gains = (at_edges[:-1] + at_edges[1:]) / 2
        gains[np.searchsorted(edges, np.array(found)) - 1] = 0.0
        best = int(np.argmax(gains))
        # Gains that are high everywhere only say that the noise is not yet learned.
        if gains[best] < _THRESHOLD * max(np.quantile(gains, 0.25), 1.0):
            break
        time_s = float(edges[best : best + 2].mean())
        arc = arc.reweighted(replace(arc.weights, impulses=(*found, time_s)))
    return arc


def _gains(arc: LinearArc, sigma_m_s: float) -> Array:
    columns = np.column_stack([arc.solution.misfits, arc.solution.basis])[: len(arc.innovations)]
    adjoints = arc.filter.adjoints(columns)[:, 3:6]
    scores, by_locals = adjoints[:, :, 0], adjoints[:, :, 1:]
    covariances = arc.filter.information[:, 3:6, 3:6] - by_locals @ by_locals.mT
    impulses = np.linalg.solve(covariances + np.eye(3) / sigma_m_s**2, scores[:, :, None])
    return dot(scores, impulses[:, :, 0])
