"""What an arc's residuals say of its variance components: restricted maximum likelihood.

With the covariance V = Σ Vⱼ, the projector P off the local parameters and u = P r, the likelihood's
derivative by a level is ½ (uᵀ Vⱼ u − tr P Vⱼ), and the average information is ½ uᵀ Vⱼ P Vₖ u
(Gilmour, Thompson and Cullis 1995).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy
from numpy.typing import ArrayLike

from mpo_od.estimation.arc.linear import LinearArc
from mpo_od.estimation.arc.noise_model import A_PRIORI
from mpo_od.modelling.parameters import named
from mpo_od.numerics.arrays import Array

WIDE_SPREAD = 4.0
"""Of a level about which nothing is known: a factor of 7 in the sigma."""

STATED_SPREAD = 0.7

_LONGEST_STEP, _SHARES, _FEWEST_TO_TRUST, _SETTLED_GAIN = 6.0, (-0.85, 3.0), 20.0, 2.0

NoisePrior = Mapping[str, tuple[float, float]]


@dataclass(frozen=True)
class Evidence:
    names: tuple[str, ...]
    levels: Array
    squares: Array
    """Of the errors that each component is fitted to have made, over their variances."""
    freedoms: Array
    """What those should be."""
    information: Array

    @classmethod
    def of(cls, arc: LinearArc) -> Self:
        rows, solution, noise = len(arc.innovations), arc.solution, arc.model.noise
        misfits, basis = solution.misfits, solution.basis
        sums: dict[str, tuple[ArrayLike, ArrayLike]] = {}
        # Each Vⱼ u, whitened: the rows, the priors, and what compression drops
        columns: list[Array] = []

        pulls = arc.filter.pulls(np.column_stack([misfits, basis])[:rows])
        expected = arc.filter.pull_variances() - np.sum(pulls[:, :, 1:] ** 2, axis=2)
        learned = {
            name: part for name, part in arc.filter.variances.items() if name not in noise.held
        }
        for name, variances in learned.items():
            sums[name] = np.sum(variances * pulls[:, :, 0] ** 2), np.sum(variances * expected)
        inputs = np.stack(list(learned.values()), axis=-1) * pulls[:, :, :1]
        columns += list(
            np.pad(arc.filter.innovations_of_inputs(inputs), [(0, len(misfits) - rows), (0, 0)]).T
        )

        for name, own in noise.priors.items():
            own = np.append(np.zeros(rows, dtype=bool), own)
            sums[name] = misfits[own] @ misfits[own], own.sum() - np.sum(basis[own] ** 2)
            columns.append(misfits * own)

        dropped = []
        if not arc.model.setup.settings.weighting.estimate_pass_noise:
            errors, compression = (
                arc.weights.factors * arc.postfit_sigmas(solution),
                arc.design.compression,
            )
            freedoms = arc.weights.kept - arc.leverages @ compression.power(2) / arc.on_rows**2
            for name, (own, variances) in noise.white.items():
                shares = np.zeros(len(errors))
                shares[own] = (
                    np.exp(arc.weights.levels.get(name, 0.0)) * variances / arc.sigmas[own] ** 2
                )
                sums[name], part = (shares @ errors**2, shares @ freedoms), shares * errors
                columns.append(
                    np.pad(
                        arc.filter.innovations(compression @ (part / arc.on_rows))[0],
                        (0, len(misfits) - rows),
                    )
                )
                dropped.append(part - arc.projected(part))

        table = np.array(columns)
        table -= table @ basis @ basis.T
        information = table @ table.T / 2
        if dropped:
            information[-len(dropped) :, -len(dropped) :] += (
                np.array(dropped) @ np.transpose(dropped) / 2
            )
        squares, freedoms = np.maximum(np.array(list(sums.values())).T, 1e-12)
        return cls(
            tuple(sums),
            np.array([arc.weights.levels.get(name, 0.0) for name in sums]),
            squares,
            freedoms,
            information,
        )

    def next_levels(self, prior: NoisePrior) -> tuple[dict[str, float], bool]:
        """A step toward the most likely levels, and whether it gains next to nothing."""
        centres, spreads = np.array(
            [
                prior.get(name, (0.0, STATED_SPREAD if name.startswith(A_PRIORI) else WIDE_SPREAD))
                for name in self.names
            ]
        ).T
        pulls = (centres - self.levels) / spreads**2
        # Far from the answer, each component follows its own squares.
        alone = np.log(
            (self.squares + 2 * np.maximum(pulls, 0) + 1)
            / (self.freedoms + 2 * np.maximum(-pulls, 0) + 1)
        )
        if (np.abs(alone) * (self.squares + self.freedoms > _FEWEST_TO_TRUST) > 1.0).any():
            return named(
                self.names, self.levels + np.clip(alone, -_LONGEST_STEP, _LONGEST_STEP)
            ), False
        # Newton's step is in shares of each variance, because it is their sum that the data fix
        # best.
        slope = (self.squares - self.freedoms) / 2 + pulls
        root = np.linalg.cholesky(self.information + np.diag(1 / spreads**2 + np.abs(pulls)))
        shares = scipy.optimize.lsq_linear(
            root.T, np.linalg.solve(root, slope), _SHARES, method="bvls"
        ).x
        return named(self.names, self.levels + np.log1p(shares)), bool(
            shares @ slope < _SETTLED_GAIN
        )
