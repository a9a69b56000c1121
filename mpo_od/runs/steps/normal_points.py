"""Range for the makers of ephemerides: Mercury's distance from the Earth, once an arc."""

from pathlib import Path

import numpy as np

from mpo_od.environment import kernels
from mpo_od.estimation.arc.solution import ArcSolution
from mpo_od.estimation.solution import Solution
from mpo_od.formats.table import write_table
from mpo_od.modelling.parameters import matches_any
from mpo_od.numerics.arrays import norm
from mpo_od.tracking.plasma import PLASMA_FREE

_OFFSET = "ephemeris.range"
_HEADING = (
    "time (TDB)",
    "arc",
    "distance_de440 [m]",
    "correction [m]",
    "sigma [m]",
    "ranges",
)


def write_normal_points(path: Path, solution: Solution) -> None:
    """Nothing is written unless the ephemeris's offset is estimated and there is range.

    Range cannot tell a constant offset from the transponder's delay. The correction therefore holds
    the error of the stated delay of the best link, and its sigma is that of their sum.
    """
    if not matches_any(_OFFSET, solution.provenance["scenario"]["estimation"].get("solve_for", ())):
        return
    rows = [row for arc in solution.arcs() if (row := _row(arc, solution))]
    if rows:
        write_table(path, _HEADING, rows)


def _row(arc: ArcSolution, solution: Solution) -> list[object] | None:
    count = sum(int(np.count_nonzero(one.factors)) for one in arc.residuals if one.kind == "range")
    if not count or _OFFSET not in arc.names:
        return None
    middle = arc.span.epoch + arc.span.duration_s / 2
    distance_m = float(
        norm(kernels.states(kernels.MERCURY, kernels.EARTH, middle, np.zeros(1))[0, :3])
    )
    links = [name for name in solution.parameters.names if name.startswith("transponder_bias")]
    best = min(
        links,
        key=lambda name: (not name.endswith(PLASMA_FREE), not name.endswith("Ka_Ka"), name),
        default=None,
    )
    weights = np.isin(arc.names, (_OFFSET, best or _OFFSET)).astype(float)
    value, sigma = float(weights @ arc.values), float(np.sqrt(weights @ arc.covariance @ weights))
    # This arc has only other links, and all that joins them is its prior.
    if best and best not in arc.names:
        return None
    return [
        middle.isoformat(3),
        arc.span.index,
        distance_m,
        value,
        sigma,
        count,
    ]
