"""`report.html`: one page that needs no other file. Its figures are also written to `figures/`."""

import base64
import json
from collections.abc import Callable, Iterable, Iterator
from itertools import starmap
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from mpo_od.analysis.assessment import Assessment
from mpo_od.analysis.budget import Budget
from mpo_od.analysis.summary import as_key
from mpo_od.formats.atomic import write_text
from mpo_od.report.figures import draw_all
from mpo_od.report.plotting import save

_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent),
    autoescape=True,
    trim_blocks=True,
    lstrip_blocks=True,
)

_NAMES = {"doppler": "Doppler", "delta-dor": "Delta-DOR"}


def write_report(
    directory: Path,
    assessment: Assessment,
    summary: dict[str, Any],
    spread: Callable[..., Iterable[object]] = starmap,
    budget: Budget | None = None,
) -> None:
    """`spread` is a `starmap` that may use other processes: rendering takes most of the time."""
    fitted, drawn = summary["mode"] != "covariance", []

    def figures() -> Iterator[tuple[Figure, Path]]:
        for exhibit in draw_all(assessment, fitted, budget):
            path = directory / "figures" / f"{exhibit.name}.png"
            drawn.append((exhibit, path))
            yield exhibit.figure, path

    list(spread(save, figures()))
    exhibits = [(exhibit, base64.b64encode(path.read_bytes()).decode()) for exhibit, path in drawn]
    page = _TEMPLATES.get_template("report.html.jinja").render(
        summary=summary,
        fitted=fitted,
        kinds={as_key(kind): _NAMES.get(kind, kind) for kind in assessment.units},
        exhibits=exhibits,
        solution=assessment.solution,
        provenance=json.dumps(assessment.solution.provenance, indent=2, ensure_ascii=False),
    )
    write_text(directory / "report.html", page)
