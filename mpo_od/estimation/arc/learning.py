"""What an arc's residuals say of its noise."""

from typing import Any

import numpy as np

from mpo_od.estimation.arc.linear import LinearArc
from mpo_od.estimation.noise.markov import MEMORY
from mpo_od.estimation.noise.variance_components import GUESSED, KNOWN, RemlStatistics
from mpo_od.numerics.arrays import Array


def reml_statistics(arc: LinearArc) -> RemlStatistics | None:
    """Of the components that are learned, but not by stretch. None if there are none."""
    noise, misfits, basis = arc.noise, arc.solution.misfits, arc.solution.basis
    models = {name: one.model for name, one in noise.components.items()}
    learned = {name: one for name, one in models.items() if one.learn not in ((), ("stretch",))}
    rows, log_factors = len(arc.innovations), arc.weights.log_factors
    sums: dict[str, tuple[Any, Any]] = {}
    # Each Vⱼ u, whitened: in the rows, in the priors, and in what compression drops
    columns, dropped = dict[str, Array](), dict[str, Array]()

    if inputs := {name: part for name, part in arc.filter.variances.items() if name in learned}:
        scores = arc.filter.input_scores(np.column_stack([misfits, basis])[:rows])
        expected = arc.filter.score_variances() - np.sum(scores[:, :, 1:] ** 2, axis=2)
        effects = np.stack(list(inputs.values()), axis=-1) * scores[:, :, :1]
        columns |= dict(zip(inputs, arc.filter.innovations_of_inputs(effects).T, strict=True))
        for name, variances in inputs.items():
            sums[name] = np.sum(variances * scores[:, :, 0] ** 2), np.sum(variances * expected)

    for name in (name for name in noise.priors if name in learned):
        own = np.append(np.zeros(rows, dtype=bool), noise.priors[name])
        sums[name] = misfits[own] @ misfits[own], own.sum() - np.sum(basis[own] ** 2)
        columns[name] = misfits * own

    steady = ~arc.model.tracking.by_stretch
    if white := [name for name, part in noise.white.items() if name in learned and part @ steady]:
        errors = arc.weights.factors * arc.postfit_sigmas(arc.solution)
        compression = arc.design.compression
        freedoms = arc.weights.kept - arc.leverages @ compression.power(2) / arc.on_rows**2
        for name in white:
            shares = np.exp(log_factors.get(name, 0.0)) * steady * noise.white[name] / arc.sigmas**2
            sums[name], part = (shares @ errors**2, shares @ freedoms), shares * errors
            columns[name] = arc.filter.innovations(compression @ (part / arc.on_rows))[0]
            dropped[name] = part - arc.projected(part)

    if not (names := tuple(sums)):
        return None
    table = np.array([np.pad(one, (0, len(misfits) - len(one))) for one in columns.values()])
    lost = np.array([dropped.get(name, 0 * arc.sigmas) for name in names])
    table -= table @ basis @ basis.T
    least = [-np.inf if name.startswith(MEMORY) else 1e-12 for name in names]
    squares, freedoms = np.maximum(np.transpose(list(sums.values())), least)
    return RemlStatistics(
        names,
        np.array([log_factors.get(name, 0.0) for name in names]),
        squares,
        freedoms,
        information=(table @ table.T + lost @ lost.T) / 2,
        doubts=np.array([KNOWN if name in noise.priors else GUESSED for name in names]),
        by_arc=np.array(["arc" in learned[name].learn for name in names]),
    )
