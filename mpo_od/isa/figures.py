"""Figures of the accelerometer's record and its events."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from mpo_od.constants import HOUR
from mpo_od.isa.swing_by import beta_rad
from mpo_od.numerics.arrays import Array
from mpo_od.report.charts import BLUE, INK, ORANGE
from mpo_od.report.plotting import new_figure, tidy

_MOST_POINTS = 20_000
_AXIS_COLOURS = (BLUE, ORANGE, "#009e73")


def record_figure(
    start: str,
    times_s: Array,
    readings: Array,
    expected: Array,
    spans_s: Sequence[tuple[float, float]],
) -> Figure:
    """The readings and the expected signal, less their bias and drift, and the events."""
    figure, known = new_figure(6.0), np.isfinite(readings[:, 0])
    quiet = known.copy()
    for first, last in spans_s:
        quiet &= (times_s < first) | (times_s > last)
    quiet = quiet if quiet.sum() > 1 else known
    basis = np.column_stack([np.ones(len(times_s)), times_s / HOUR])
    readings = readings - basis @ np.linalg.lstsq(basis[quiet], (readings - expected)[quiet])[0]
    panels = figure.subplots(3, sharex=True)
    for axis, axes in enumerate(panels):
        shown = _extremes(readings[:, axis])
        axes.plot(
            times_s[shown] / HOUR,
            1e6 * readings[shown, axis],
            color=BLUE,
            lw=0.7,
            label="Telemetry",
        )
        if expected.any():
            axes.plot(
                times_s[shown] / HOUR,
                1e6 * expected[shown, axis],
                "--",
                color=INK,
                lw=1,
                label="Expected",
            )
        for first, last in spans_s:
            axes.axvspan(first / HOUR, last / HOUR, color=ORANGE, alpha=0.25, lw=0.5)
        axes.set_ylabel(f"{'XYZ'[axis]} (µm/s²)")
        tidy(axes)
    panels[0].legend(frameon=False)
    panels[-1].set_xlabel(f"Hours from {start} UTC")
    return figure


def event_figure(start: str, step_s: float, accelerations: Array, torques: Array | None) -> Figure:
    curves = {"Acceleration (µm/s²)": 1e6 * accelerations}
    if torques is not None:
        curves |= {
            "Torque (mN m)": 1e3 * torques,
            "β (°)": np.degrees(beta_rad(torques, accelerations))[:, None],
        }
    figure = new_figure(1.2 + 1.9 * len(curves))
    times = step_s * (np.arange(len(accelerations)) + 0.5)
    panels = figure.subplots(len(curves), sharex=True, squeeze=False)[:, 0]
    for axes, (label, table) in zip(panels, curves.items(), strict=True):
        for column, name, colour in zip(table.T, "XYZ", _AXIS_COLOURS, strict=False):
            axes.plot(
                times,
                column,
                ".-",
                ms=2,
                lw=0.8,
                color=colour if table.shape[1] > 1 else INK,
                label=name,
            )
        axes.set_ylabel(label)
        tidy(axes)
    panels[0].legend(frameon=False)
    panels[-1].set_xlabel(f"Seconds from {start} UTC")
    return figure


def _extremes(values: Array) -> np.ndarray:
    """The places of few enough points to draw, with no peak lost."""
    size = 1 + len(values) // _MOST_POINTS
    table = np.nan_to_num(np.pad(values, (0, -len(values) % size), "edge")).reshape(-1, size)
    places = size * np.arange(len(table))[:, None] + np.column_stack(
        [table.argmin(axis=1), table.argmax(axis=1)]
    )
    return np.unique(np.minimum(places, len(values) - 1))
