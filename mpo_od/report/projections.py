"""Equal-area maps: Hammer's of the whole planet, and Lambert's of each pole."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from mpo_od.numerics.arrays import Array, Mask
from mpo_od.report.charts import FAINT, Chart, Image, Panel, Trace

_ROWS, _CAP_DEG = 150, 30
_CAP_RADIUS = 2 * np.sin(np.radians(90 - _CAP_DEG) / 2)


def world_chart(name: str, title: str, caption: str, grid: Image) -> Chart:
    """`grid` runs from 90° N to 90° S and from 0° to 360° E, both ends included."""
    caption += " The map is equal-area, with 180° E in the middle."
    return Chart(name, title, caption, [_hammer(grid)], height=430)


def polar_chart(name: str, title: str, caption: str, grid: Image) -> Chart:
    caption += f" The maps are equal-area, from each pole to {_CAP_DEG}°."
    return Chart(name, title, caption, [_lambert(grid, 1), _lambert(grid, -1)], 400, (1, 1))


def on_globe(values: Array, label: str, **more: Any) -> Image:
    latitudes, longitudes = np.linspace(90, -90, len(values)), np.linspace(0, 360, values.shape[1])
    return Image(values, longitudes, latitudes, label, **more)


def _hammer(grid: Image) -> Panel:
    def forward(latitudes: Array, longitudes: Array) -> tuple[Array, Array]:
        north, half = np.radians(latitudes), np.radians(longitudes - 180) / 2
        scale = np.sqrt(2 / (1 + np.cos(north) * np.cos(half)))
        return 2 * scale * np.cos(north) * np.sin(half), scale * np.sin(north)

    x, y = np.sqrt(8) * _centres(2 * _ROWS), -np.sqrt(2) * _centres(_ROWS)
    inside = (x / 4) ** 2 + (y[:, None] / 2) ** 2 <= 0.5
    z = np.sqrt(np.maximum(1 - (x / 4) ** 2 - (y[:, None] / 2) ** 2, 0.5))
    latitudes = np.degrees(np.arcsin(np.clip(z * y[:, None], -1, 1)))
    longitudes = 180 + 2 * np.degrees(np.arctan2(z * x, 2 * (2 * z**2 - 1)))
    places = forward(
        np.array([-60, -30, 30, 60, 0, 0, 0, 0]), np.array([8, 8, 8, 8, 60, 120, 240, 300])
    )
    texts = ("60° S", "30° S", "30° N", "60° N", "60° E", "120°", "240°", "300°")
    return Panel(
        [_graticule(forward, range(-60, 61, 30), range(0, 361, 60), (-90, 90))],
        image=_sampled(grid, x, y, (latitudes, longitudes), inside),
        marks=list(zip(*(part.tolist() for part in places), texts, strict=True)),
    )


def _lambert(grid: Image, pole: int) -> Panel:
    def forward(latitudes: Array, longitudes: Array) -> tuple[Array, Array]:
        radii, east = 2 * np.sin(np.radians(90 - pole * latitudes) / 2), np.radians(longitudes)
        return radii * np.sin(east), -pole * radii * np.cos(east)

    x, y = _CAP_RADIUS * _centres(_ROWS), -_CAP_RADIUS * _centres(_ROWS)
    radii = np.hypot(x, y[:, None])
    latitudes = pole * (90 - 2 * np.degrees(np.arcsin(radii / 2)))
    longitudes = np.degrees(np.arctan2(x, -pole * y[:, None])) % 360
    places = forward(np.full(4, pole * (_CAP_DEG + 5)), np.arange(0.0, 360.0, 90.0))
    return Panel(
        [
            _graticule(
                forward,
                (pole * _CAP_DEG, pole * 60),
                range(0, 360, 45),
                (pole * _CAP_DEG, pole * 80),
            )
        ],
        image=_sampled(grid, x, y, (latitudes, longitudes), radii <= _CAP_RADIUS),
        title="North" if pole > 0 else "South",
        marks=list(
            zip(*(part.tolist() for part in places), ("0°", "90° E", "180°", "270°"), strict=True)
        ),
    )


def _centres(count: int) -> Array:
    return (2 * np.arange(count) + 1) / count - 1


def _sampled(grid: Image, x: Array, y: Array, places: tuple[Array, Array], inside: Mask) -> Image:
    """Bilinear, with the colours' range of the whole grid."""
    rows, columns = (90 - places[0]) / 180 * (len(grid.y) - 1), places[1] / 360 * (len(grid.x) - 1)
    top, left = (
        np.clip(rows.astype(int), 0, len(grid.y) - 2),
        np.clip(columns.astype(int), 0, len(grid.x) - 2),
    )
    upper, lower = (
        grid.values[row, left]
        + (columns - left) * (grid.values[row, left + 1] - grid.values[row, left])
        for row in (top, top + 1)
    )
    values = np.where(inside, upper + (rows - top) * (lower - upper), np.nan)
    return replace(grid, values=values, x=x, y=y, places=places, limit=grid.limits[1])


def _graticule(
    forward: Callable[[Array, Array], tuple[Array, Array]],
    parallels: Iterable[float],
    meridians: Iterable[float],
    span: tuple[float, float],
) -> Trace:
    around, along = (
        np.append(np.linspace(0, 360, 73), np.nan),
        np.append(np.linspace(*span, 37), np.nan),
    )
    lines = [
        *(forward(0 * around + one, around) for one in parallels),
        *(forward(along, 0 * along + one) for one in meridians),
    ]
    x, y = np.hstack(lines)
    return Trace(x, y, colour=FAINT)
