"""The report's figures. Each is drawn without pyplot, so no user's backend is touched."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mpo_od.analysis.assessment import RESIDUAL_BINS, Assessment
from mpo_od.analysis.maps import GravityMaps
from mpo_od.numerics.arrays import Array

_INK, _FORMAL, _TRUE, _FAINT = "#222222", "#0072b2", "#d55e00", "#8a8a8a"
_DIRECTIONS = ("Radial", "Along-track", "Cross-track")
_WIDTH_IN = 9.0


@dataclass(frozen=True)
class Exhibit:
    name: str
    title: str
    caption: str
    figure: Figure


def draw_all(assessment: Assessment, fitted: bool) -> Iterator[Exhibit]:
    """`fitted` is false for a covariance analysis, which has no residuals or iterations."""
    yield Exhibit(
        "degree-amplitudes",
        "Degree amplitudes",
        "RMS of one coefficient at each degree. The field is resolved while the error is below "
        "the signal.",
        _degree_amplitudes(assessment),
    )
    yield Exhibit(
        "coefficient-triangle",
        "Errors by coefficient",
        "Sine coefficients are on the left of each triangle and cosine coefficients on the right.",
        _triangles(assessment),
    )
    yield from _maps(assessment)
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
    if fitted:
        yield Exhibit(
            "residuals",
            "Doppler residuals",
            "After the orbit, the local parameters and the accelerometer's noise are fitted.",
            _residuals(assessment),
        )
        yield Exhibit(
            "convergence",
            "Convergence",
            "The step is the RMS change of the global parameters, in units of their joint sigmas.",
            _convergence(assessment),
        )


def _figure(height_in: float) -> Figure:
    return Figure(figsize=(_WIDTH_IN, height_in), layout="constrained")


def _tidy(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e6e6e6")
    axes.set_axisbelow(True)


def _degree_amplitudes(assessment: Assessment) -> Figure:
    spectra, figure = assessment.spectra, _figure(4.6)
    axes, degrees = figure.subplots(), spectra.degrees
    axes.semilogy(degrees, _positive(spectra.signal), color=_INK, label="Signal")
    kaula = f"Kaula's rule, {assessment.solution.parameters.kaula_constant:.2g}/n²"
    axes.semilogy(degrees, spectra.kaula, ":", color=_FAINT, label=kaula)
    axes.semilogy(degrees, _positive(spectra.formal_error), color=_FORMAL, label="Formal error")
    if spectra.true_error is not None:
        axes.semilogy(
            degrees, _positive(spectra.true_error), "o", ms=4, color=_TRUE, label="True error"
        )
    axes.axvline(
        spectra.resolved_degree,
        color=_FAINT,
        lw=1,
        ls="--",
        label=f"Resolved to degree {spectra.resolved_degree}",
    )
    axes.set(xlabel="Degree", ylabel="RMS per coefficient")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(loc="upper center", ncols=2, frameon=False)
    _tidy(axes)
    return figure


def _triangles(assessment: Assessment) -> Figure:
    field, truth = assessment.solution.field, assessment.true_field
    assert field.sigmas is not None
    sigmas = _positive(field.sigmas)
    panels: list[tuple[str, Array, str, Normalize]] = [
        ("Formal error", sigmas, "viridis", LogNorm() if field.sigmas.any() else Normalize())
    ]
    if truth is not None:
        errors = field.coefficients - truth.to_degree(field.degree).coefficients
        panels.append(("True error over formal", errors / sigmas, "RdBu_r", Normalize(-3, 3)))
    figure, edge = _figure(3.4), field.degree + 0.5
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


def _maps(assessment: Assessment) -> Iterator[Exhibit]:
    maps = GravityMaps.of(assessment.solution.parameters, assessment.spectra.signal)
    yield Exhibit(
        "anomaly",
        "Gravity anomaly",
        "The downward acceleration of degrees 2 and up, on the reference sphere.",
        _map(maps.anomaly_mgal, "mGal", "RdBu_r", CenteredNorm()),
    )
    yield Exhibit(
        "anomaly-uncertainty",
        "Uncertainty of the anomaly",
        "One sigma, from the full covariance of the coefficients.",
        _map(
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
        _map(maps.degree_strength, "Degree", "viridis", Normalize()),
    )


def _map(grid: Array, label: str, colours: str, norm: Normalize) -> Figure:
    figure = _figure(4.2)
    axes = figure.subplots()
    half = 90 / (len(grid) - 1)
    extent = (-half, 360 + half, -90 - half, 90 + half)
    figure.colorbar(
        axes.imshow(grid, cmap=colours, norm=norm, extent=extent, interpolation="bilinear"),
        label=label,
        shrink=0.9,
    )
    axes.set(xlabel="East longitude (°)", ylabel="Latitude (°)", xlim=(0, 360), ylim=(-90, 90))
    axes.set(xticks=range(0, 361, 60), yticks=range(-90, 91, 30))
    return figure


def _by_time_and_beta(assessment: Assessment, sigmas: Array, errors: Array, unit: str) -> Figure:
    figure = _figure(6.4)
    grid = figure.subplots(3, 2, sharex="col", sharey="row", width_ratios=(2, 1))
    for k, (direction, row) in enumerate(zip(_DIRECTIONS, grid, strict=True)):
        for axes, across in zip(row, (assessment.day, assessment.beta_earth_deg), strict=True):
            if np.isfinite(errors[:, k]).any():
                axes.plot(
                    across,
                    _positive(errors[:, k]),
                    "o",
                    ms=2.5,
                    alpha=0.7,
                    color=_TRUE,
                    label="True error",
                )
            axes.plot(across, sigmas[:, k], "s", ms=2, color=_FORMAL, label="Formal error")
            _tidy(axes)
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


def _residuals(assessment: Assessment) -> Figure:
    figure = _figure(3.2)
    by_arc, spread = figure.subplots(1, 2, width_ratios=(2, 1))
    by_arc.plot(assessment.day, 1e6 * assessment.residual_rms_m_s, "o", ms=3, color=_FORMAL)
    by_arc.set(xlabel="Day", ylabel="RMS of the arc (µm/s)")
    counts, width = assessment.residual_histogram, RESIDUAL_BINS[1] - RESIDUAL_BINS[0]
    spread.stairs(
        counts / max(counts.sum() * width, 1), RESIDUAL_BINS, fill=True, color=_FORMAL, alpha=0.6
    )
    spread.plot(
        RESIDUAL_BINS,
        np.exp(-0.5 * RESIDUAL_BINS**2) / np.sqrt(2 * np.pi),
        color=_INK,
        lw=1,
        label="Normal",
    )
    spread.set(xlabel="Residual over sigma", ylabel="Density")
    spread.legend(frameon=False, loc="upper right", handlelength=1)
    _tidy(by_arc)
    _tidy(spread)
    return figure


def _convergence(assessment: Assessment) -> Figure:
    history, figure = assessment.solution.iterations, _figure(3.0)
    numbers = np.arange(1, len(history) + 1)
    series = {
        "Step (σ)": np.array([iteration.step_sigma for iteration in history]),
        "Median arc RMS (µm/s)": np.array(
            [1e6 * iteration.median_rms_m_s for iteration in history]
        ),
    }
    for axes, (label, values) in zip(figure.subplots(1, 2), series.items(), strict=True):
        axes.semilogy(numbers, _positive(values), "o-", color=_FORMAL)
        axes.set(xlabel="Iteration", ylabel=label)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        _tidy(axes)
    return figure


def _positive(values: Array) -> Array:
    """Gaps where a logarithmic axis has no place."""
    return np.where(values > 0, values, np.nan)
