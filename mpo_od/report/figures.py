"""The report's figures of the field, the orbits and the iterations."""

from collections.abc import Iterator

import numpy as np
from matplotlib.colors import CenteredNorm, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mpo_od.analysis.assessment import Assessment
from mpo_od.analysis.budget import Budget
from mpo_od.analysis.maps import GravityMaps
from mpo_od.analysis.spectra import Spectra
from mpo_od.estimation.normals.solver import GlobalSolution
from mpo_od.estimation.parameters.catalogue import built_in_parameters
from mpo_od.modelling.parameters import names_of
from mpo_od.numerics.arrays import Array, unit
from mpo_od.report import noise_figures, residual_figures
from mpo_od.report.plotting import (
    BLUE,
    FAINT,
    INK,
    ORANGE,
    Exhibit,
    new_figure,
    positive,
    tidy,
    world_map,
)

_DIRECTIONS = ("Radial", "Along-track", "Cross-track")

_MOST_CORRELATED = 40


def draw_all(
    assessment: Assessment, fitted: bool, budget: Budget | None = None
) -> Iterator[Exhibit]:
    """`fitted` is false for a covariance analysis, which has no residuals or iterations."""
    if assessment.spectra is not None:
        yield from _field(assessment, assessment.spectra)
    if assessment.maps is not None:
        yield from _maps(assessment.maps)
    parameters = assessment.solution.parameters
    shown = names_of(one for one in built_in_parameters() if one.scope == "global")
    names = [
        name
        for name in parameters.names
        if (name in shown or name in assessment.estimates) and parameters.sigma(name)
    ][:_MOST_CORRELATED]
    if len(names) > 1:
        yield Exhibit(
            "correlations",
            "Correlations",
            "Of the global parameters beside the field, in per cent. Values near ±100 show a near "
            "deficiency of rank: those errors rest on what was fixed, and on the priors.",
            _correlations(parameters, names),
        )
    yield Exhibit(
        "orbit-errors",
        "Orbit errors",
        "RMS over each arc. β-Earth is the angle between the orbit's plane and the line to the "
        "Earth.",
        _by_time_and_beta(assessment, assessment.orbit_sigma_m, assessment.orbit_error_m, "m"),
    )
    if np.isfinite(assessment.bias_sigma_m_s2).any():
        yield Exhibit(
            "bias-errors",
            "Accelerometer bias errors",
            "The size of each arc's error, in the instrument's axes.",
            _by_time_and_beta(
                assessment, assessment.bias_sigma_m_s2, np.abs(assessment.bias_error_m_s2), "m/s²"
            ),
        )
    if budget is not None:
        yield Exhibit(
            "error-budget",
            "Error budget",
            "What each source adds. The variances add up to the whole's.",
            noise_figures.error_budget(budget),
        )
    if fitted:
        yield from _fit(assessment)


def _field(assessment: Assessment, spectra: Spectra) -> Iterator[Exhibit]:
    yield Exhibit(
        "degree-amplitudes",
        "Degree amplitudes",
        "RMS of one coefficient at each degree. The field is resolved while the error is below "
        "the signal.",
        _degree_amplitudes(spectra, assessment.solution.parameters.kaula_constant),
    )
    yield Exhibit(
        "coefficient-triangle",
        "Errors by coefficient",
        "Sine coefficients are on the left of each triangle and cosine coefficients on the right.",
        _triangles(assessment),
    )


def _fit(assessment: Assessment) -> Iterator[Exhibit]:
    arcs = ((arc.span, arc.residuals) for arc in assessment.solution.arcs())
    yield Exhibit(
        "residuals-over-time",
        "Residuals",
        "The points that were kept, after the orbit, the local parameters and the process noise "
        "are fitted. The axes leave out the widest of them.",
        residual_figures.residuals_over_time(arcs, int(assessment.observations[:, 0].sum())),
    )
    yield Exhibit(
        "residuals",
        "Residual statistics",
        "By arc, and of all the points against their sigmas.",
        residual_figures.residual_statistics(assessment),
    )
    if assessment.residual_spectra.any():
        yield Exhibit(
            "residual-spectrum",
            "Spectrum of the Doppler residuals",
            "Beside noise drawn from the model and put through the same fit. Chance allows the "
            "shaded band.",
            noise_figures.residual_spectrum(assessment.residual_spectra),
        )
    if assessment.allan_deviations:
        yield Exhibit(
            "allan-deviation",
            "Allan deviation of the Doppler residuals",
            "As a fraction of the two-way frequency. White noise falls with the root of the time; "
            "the fit takes away more at long times.",
            residual_figures.allan_deviations(assessment.allan_deviations),
        )
    if any(iteration.step_sigma for iteration in assessment.solution.iterations):
        yield Exhibit(
            "convergence",
            "Convergence",
            "The step is the RMS change of the global parameters, in units of their joint sigmas.",
            _convergence(assessment),
        )


def _degree_amplitudes(spectra: Spectra, kaula_constant: float) -> Figure:
    figure = new_figure(4.6)
    axes, degrees = figure.subplots(), spectra.degrees
    axes.semilogy(degrees, positive(spectra.signal), color=INK, label="Signal")
    kaula = f"Kaula's rule, {kaula_constant:.2g}/n²"
    axes.semilogy(degrees, spectra.kaula, ":", color=FAINT, label=kaula)
    axes.semilogy(degrees, positive(spectra.formal_error), color=BLUE, label="Formal error")
    if spectra.true_error is not None:
        axes.semilogy(
            degrees, positive(spectra.true_error), "o", ms=4, color=ORANGE, label="True error"
        )
    axes.axvline(
        spectra.resolved_degree,
        ymax=0.8,  # below the legend
        color=FAINT,
        lw=1,
        ls="--",
        label=f"Resolved to degree {spectra.resolved_degree}",
    )
    axes.set(xlabel="Degree", ylabel="RMS per coefficient")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(loc="upper center", ncols=2, frameon=False)
    tidy(axes)
    return figure


def _correlations(solution: GlobalSolution, names: list[str]) -> Figure:
    rows = unit(solution.covariance_factor[[solution.names.index(name) for name in names]])
    table, figure = 100 * rows @ rows.T, new_figure(min(2.5 + 0.3 * len(names), 8.5))
    axes = figure.subplots()
    axes.imshow(table, cmap="RdBu_r", vmin=-100, vmax=100)
    axes.set_xticks(range(len(names)), names, rotation=90)
    axes.set_yticks(range(len(names)), names)
    for (row, column), value in np.ndenumerate(table):
        colour = "white" if abs(value) > 60 else INK
        axes.text(
            column,
            row,
            str(round(value)),
            ha="center",
            va="center",
            color=colour,
            size=6 if len(names) > 12 else 9,
        )
    return figure


def _triangles(assessment: Assessment) -> Figure:
    field, truth = assessment.solution.parameters.field, assessment.true_field
    assert field.sigmas is not None
    sigmas = positive(field.sigmas)
    panels: list[tuple[str, Array, str, Normalize]] = [
        ("Formal error", sigmas, "viridis", LogNorm() if field.sigmas.any() else Normalize())
    ]
    if truth is not None:
        errors = field.coefficients - truth.to_degree(field.degree).coefficients
        panels.append(("True error over formal", errors / sigmas, "RdBu_r", Normalize(-3, 3)))
    figure, edge = new_figure(3.4), field.degree + 0.5
    for axes, (title, table, colours, norm) in zip(
        figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True
    ):
        triangle = np.hstack([table[1, :, :0:-1], table[0]])
        image = axes.imshow(
            triangle,
            cmap=colours,
            norm=norm,
            extent=(-edge, edge, edge, -0.5),
            aspect="auto",
            interpolation="nearest",
        )
        axes.set(title=title, xlabel="Order", ylabel="Degree")
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
        figure.colorbar(image)
    return figure


def _maps(maps: GravityMaps) -> Iterator[Exhibit]:
    yield Exhibit(
        "anomaly",
        "Gravity anomaly",
        "The downward acceleration of degrees 2 and up, on the reference sphere.",
        world_map(maps.anomaly_mgal, "mGal", "RdBu_r", CenteredNorm()),
    )
    yield Exhibit(
        "anomaly-uncertainty",
        "Uncertainty of the anomaly",
        "One sigma, from the full covariance of the coefficients.",
        world_map(
            maps.uncertainty_mgal,
            "mGal",
            "magma",
            LogNorm() if maps.uncertainty_mgal.all() else Normalize(),
        ),
    )
    yield Exhibit(
        "degree-strength",
        "Degree strength",
        "The highest degree whose mean signal is above the local error of all degrees up to it.",
        world_map(maps.degree_strength, "Degree", "viridis", Normalize()),
    )


def _by_time_and_beta(assessment: Assessment, sigmas: Array, errors: Array, unit: str) -> Figure:
    figure = new_figure(6.4)
    grid = figure.subplots(3, 2, sharex="col", sharey="row", width_ratios=(2, 1))
    for k, (direction, row) in enumerate(zip(_DIRECTIONS, grid, strict=True)):
        for axes, across in zip(row, (assessment.day, assessment.beta_earth_deg), strict=True):
            if np.isfinite(errors[:, k]).any():
                axes.plot(
                    across,
                    positive(errors[:, k]),
                    "o",
                    ms=2.5,
                    alpha=0.7,
                    color=ORANGE,
                    label="True error",
                )
            axes.plot(across, sigmas[:, k], "s", ms=2, color=BLUE, label="Formal error")
            tidy(axes)
        row[0].set(
            ylabel=f"{direction} ({unit})", yscale="log" if (sigmas[:, k] > 0).any() else "linear"
        )
    grid[-1, 0].set_xlabel("Day")
    grid[-1, 1].set_xlabel("β-Earth (°)")
    figure.legend(
        *grid[1, 0].get_legend_handles_labels(),
        loc="outside upper center",
        ncols=2,
        frameon=False,
        markerscale=2,
    )
    return figure


def _convergence(assessment: Assessment) -> Figure:
    history, figure = assessment.solution.iterations, new_figure(3.0)
    numbers = np.arange(1, len(history) + 1)
    series = {
        "Step (σ)": np.array([iteration.step_sigma for iteration in history]),
        "Median arc RMS (µm/s)": np.array(
            [1e6 * iteration.median_rms_m_s for iteration in history]
        ),
    }
    for axes, (label, values) in zip(figure.subplots(1, 2), series.items(), strict=True):
        axes.semilogy(numbers, positive(values), "o-", color=BLUE)
        axes.set(xlabel="Iteration", ylabel=label)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        tidy(axes)
    return figure
