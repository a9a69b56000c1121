"""Variance components over many arcs: each arc's level scatters about a common one.

Both the mean and the scatter follow from the arcs' own evidence. Noise that is steady thus gets one
level for all arcs, and noise that changes from day to day gets each day's own.
"""

from collections.abc import Sequence

import numpy as np

from mpo_od.estimation.arc.noise_model import A_PRIORI, ACCELEROMETER, FIELD, SLOW, UNMODELLED
from mpo_od.estimation.arc.variances import STATED_SPREAD, Evidence, NoisePrior
from mpo_od.modelling.parameters import named

FEWEST_FREEDOMS = 10.0
_IMPLAUSIBLE_LEVEL = 2 * np.log(10)  # ten times the stated noise
_ROUNDS, _LONGEST_MOVE = 12, 3.0
_USUAL_SPREAD, _NARROWEST, _WIDEST = 0.5, 0.1, 3.0


def pooled(arcs: Sequence[Evidence], earlier: NoisePrior) -> dict[str, tuple[float, float]]:
    """By component: the mean level and the scatter. Each arc's likelihood is taken as Gaussian."""
    places = {
        name: place
        for place, name in enumerate(dict.fromkeys(name for arc in arcs for name in arc.names))
    }
    owns = [np.array([places[name] for name in arc.names]) for arc in arcs]
    everyone = np.concatenate(owns)
    start = np.bincount(everyone, np.concatenate([arc.levels for arc in arcs])) / np.bincount(
        everyone
    )
    centres, spreads = start, np.ones(len(places))
    # A stated a priori is knowledge, which a few arcs must not overrule.
    stated = np.array([name.startswith(A_PRIORI) for name in places])
    anchors, holds = (
        np.where(stated, 0.0, start),
        np.where(stated, 1 / STATED_SPREAD**2, 1 / _LONGEST_MOVE**2),
    )
    for _ in range(_ROUNDS):
        curvature, slope = np.diag(holds), holds * (anchors - centres)
        squares, freedoms = np.full(len(places), _USUAL_SPREAD**2), np.ones(len(places))
        for arc, own in zip(arcs, owns, strict=True):
            weights = 1 / spreads[own] ** 2
            covariance = np.linalg.inv(arc.information + np.diag(weights))
            offsets = covariance @ (
                (arc.squares - arc.freedoms) / 2 + arc.information @ (arc.levels - centres[own])
            )
            slope[own] += weights * offsets
            curvature[np.ix_(own, own)] += (
                np.diag(weights) - np.outer(weights, weights) * covariance
            )
            squares[own] += offsets**2
            freedoms[own] += 1 - weights * np.diag(covariance)
        centres = np.clip(
            centres + np.linalg.solve(curvature, slope),
            start - _LONGEST_MOVE,
            start + _LONGEST_MOVE,
        )
        spreads = np.clip(np.sqrt(squares / freedoms), _NARROWEST, _WIDEST)
    # Few arcs leave the mean in doubt.
    spreads = np.sqrt(spreads**2 + np.diag(np.linalg.inv(curvature)))
    return dict(earlier) | {
        name: (float(centres[k]), float(spreads[k])) for name, k in places.items()
    }


def mean_freedoms(arcs: Sequence[Evidence], name: str) -> float:
    """How many numbers of an arc's data this component explains."""
    return float(np.mean([named(arc.names, arc.freedoms).get(name, 0.0) for arc in arcs]))


def shows_omitted_degrees(arcs: Sequence[Evidence]) -> bool:
    """Low degrees fade so little with height that they can pass for a very noisy accelerometer."""
    others = sum(mean_freedoms(arcs, name) for name in (ACCELEROMETER, UNMODELLED, SLOW))
    levels = [named(arc.names, arc.levels).get(ACCELEROMETER, 0.0) for arc in arcs]
    return mean_freedoms(arcs, FIELD) > max(others / 2, FEWEST_FREEDOMS) or bool(
        np.median(levels) > _IMPLAUSIBLE_LEVEL
    )
