"""Figures of the noise model, and of the error budget."""

import numpy as np
from matplotlib.figure import Figure

from mpo_od.analysis.budget import Budget
from mpo_od.estimation.arc.periodogram import BAND_CENTRES_HZ
from mpo_od.numerics.arrays import Array
from mpo_od.report.plotting import BLUE, FAINT, ORANGE, literal, new_figure, positive, tidy


def residual_spectrum(sums: Array) -> Figure:
    figure, known = new_figure(3.6), sums[2] > 0
    axes, frequencies = (
        figure.subplots(),
        1e3 * BAND_CENTRES_HZ[known],
    )
    measured, expected, terms = sums[:, known]
    chance = np.exp(2 * np.sqrt(2 / terms))
    axes.fill_between(
        frequencies,
        expected / terms / chance,
        expected / terms * chance,
        color=BLUE,
        alpha=0.15,
        lw=0,
    )
    axes.loglog(frequencies, positive(expected / terms), color=BLUE, label="The noise model")
    axes.loglog(frequencies, positive(measured / terms), "o", color=ORANGE, label="The residuals")
    axes.set(xlabel="Frequency (mHz)", ylabel="Power over that of the white noise")
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    tidy(axes)
    return figure


def error_budget(budget: Budget) -> Figure:
    figure = new_figure(4.4)
    shares, *spectra = figure.subplots(1, 1 + bool(budget.by_degree.size), squeeze=False)[0]
    variances = np.array(list(budget.quantities.values())).T ** 2
    parts = 100 * variances / np.maximum(variances.sum(axis=0), 1e-300)
    names = [literal(name.removesuffix("_m").replace("_", " ")) for name in budget.quantities]
    for row, source in enumerate(budget.sources):
        colour = f"C{row - 1}" if row else FAINT
        shares.barh(
            names, parts[row], left=parts[:row].sum(axis=0), color=colour, label=literal(source)
        )
        for axes in spectra:
            axes.semilogy(
                2 + np.arange(budget.by_degree.shape[1]),
                positive(budget.by_degree[row]),
                color=colour,
            )
            axes.set(xlabel="Degree", ylabel="Sigma of a coefficient")
            tidy(axes)
    shares.set(xlabel="Share of the variance (%)", xlim=(0, 100))
    shares.invert_yaxis()
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    return figure
