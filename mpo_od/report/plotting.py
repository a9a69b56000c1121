"""What all figures share. Each is drawn without pyplot, so no user's backend is touched."""

from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from mpo_od.formats.atomic import replacing
from mpo_od.numerics.arrays import Array

_WIDTH_IN, _DPI = 9.0, 130


def new_figure(height_in: float) -> Figure:
    return Figure(figsize=(_WIDTH_IN, height_in), layout="constrained")


def save(figure: Figure, path: Path) -> None:
    with replacing(path) as partial:
        figure.savefig(partial, format="png", dpi=_DPI, pil_kwargs={"compress_level": 3})
    figure.clear()


def tidy(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e6e6e6")
    axes.set_axisbelow(True)


def literal(text: str) -> str:
    """A user's text, which matplotlib must not take for mathematics."""
    return text.replace("$", r"\$")


def world_map(grid: Array, label: str, colours: str, norm: Normalize) -> Figure:
    """Rows run from 90° N to 90° S and columns from 0° to 360° E, both ends included."""
    figure = new_figure(4.2)
    axes, half = figure.subplots(), 90 / (len(grid) - 1)
    extent = (-half, 360 + half, -90 - half, 90 + half)
    image = axes.imshow(grid, cmap=colours, norm=norm, extent=extent, interpolation="bilinear")
    figure.colorbar(image, label=label, shrink=0.9)
    axes.set(xlabel="East longitude (°)", ylabel="Latitude (°)", xlim=(0, 360), ylim=(-90, 90))
    axes.set(xticks=range(0, 361, 60), yticks=range(-90, 91, 30))
    return figure
