"""Figures of what a fit leaves."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from mpo_od.analysis.assessment import RESIDUAL_BINS, Assessment
from mpo_od.arcs.data import ArcSpan
from mpo_od.constants import DAY
from mpo_od.estimation.arc.solution import Residuals
from mpo_od.numerics.arrays import Array
from mpo_od.report.plotting import BLUE, INK, literal, new_figure, tidy

_MOST_POINTS = 150_000
_SCALES = {
    "doppler": ("Doppler (mm/s)", 1e3),
    "range": ("Range (m)", 1.0),
    "delta-dor": ("Delta-DOR (cm)", 100.0),
}
_COLOURS = [colormaps["tab20"](k) for k in (*range(0, 20, 2), *range(1, 20, 2))]


def residuals_over_time(
    arcs: Iterable[tuple[ArcSpan, Sequence[Residuals]]], total: int = 0
) -> Figure:
    """The points that were kept. If their `total` is very large, only an even share of them."""
    points: dict[str, dict[str, list[Array]]] = defaultdict(lambda: defaultdict(list))
    start, scales = None, dict(_SCALES)
    for span, series in arcs:
        start = start or span.epoch
        for one in series:
            kept = np.flatnonzero(one.factors > 0)[
                :: 1 + total // _MOST_POINTS * (one.kind == "doppler")
            ]
            scales.setdefault(one.kind, (literal(f"{one.kind.capitalize()} ({one.unit})"), 1.0))
            days = (span.epoch - start + one.end_times[kept]) / DAY
            points[one.kind][one.station].append(np.array([days, one.values[kept]]))
    figure = new_figure(1.0 + 2.6 * len(points))
    stations = sorted({name for by_station in points.values() for name in by_station})
    panels = figure.subplots(len(points), sharex=True, squeeze=False)[:, 0]
    handles = {}
    for axes, (kind, by_station) in zip(panels, points.items(), strict=True):
        label, scale = scales[kind]
        tables = {name: np.hstack(parts) for name, parts in by_station.items()}
        for name, (days, values) in tables.items():
            colour = _COLOURS[stations.index(name) % len(_COLOURS)]
            (handles[name],) = axes.plot(days, scale * values, ".", ms=1.5, color=colour)
        # A few wild points must not flatten the rest.
        if len(values := np.hstack(list(tables.values()))[1]):
            low, high = scale * np.quantile(values, [0.005, 0.995])
            axes.set_ylim(low - 0.3 * (high - low) - 1e-9, high + 0.3 * (high - low) + 1e-9)
        axes.set_ylabel(label)
        tidy(axes)
    panels[-1].set_xlabel(f"Days from {start}")
    legend = [handles[name] for name in stations], list(map(literal, stations))
    figure.legend(
        *legend,
        loc="outside upper center",
        ncols=7,
        frameon=False,
        markerscale=6,
        columnspacing=0.6,
    )
    return figure


def residual_statistics(assessment: Assessment) -> Figure:
    figure = new_figure(3.2)
    by_arc, spread = figure.subplots(1, 2, width_ratios=(2, 1))
    by_arc.plot(assessment.day, 1e6 * assessment.residual_rms[:, 0], "o", ms=3, color=BLUE)
    by_arc.set(xlabel="Day", ylabel="Doppler RMS of the arc (µm/s)")
    counts, width = assessment.residual_histogram, RESIDUAL_BINS[1] - RESIDUAL_BINS[0]
    spread.stairs(
        counts / max(counts.sum() * width, 1), RESIDUAL_BINS, fill=True, color=BLUE, alpha=0.6
    )
    normal = np.exp(-0.5 * RESIDUAL_BINS**2) / np.sqrt(2 * np.pi)
    spread.plot(RESIDUAL_BINS, normal, color=INK, lw=1, label="Normal")
    spread.set(xlabel="Residual over sigma", ylabel="Density")
    spread.legend(frameon=False, loc="upper right", handlelength=1)
    tidy(by_arc)
    tidy(spread)
    return figure


def allan_deviations(curves: Mapping[str, tuple[Array, Array]]) -> Figure:
    figure = new_figure(4.0)
    axes = figure.subplots()
    for k, label in enumerate(sorted(curves)):
        axes.loglog(
            *curves[label],
            "o-",
            ms=3,
            lw=1,
            color=_COLOURS[k % len(_COLOURS)],
            label=literal(label),
        )
    axes.set(xlabel="Averaging time (s)", ylabel="Allan deviation")
    figure.legend(loc="outside right center", frameon=False, fontsize="small")
    tidy(axes)
    return figure
