"""`report.html`: one page that needs no other file. Its figures are also written to `figures/`."""

import base64
import json
from pathlib import Path
from typing import Any

import jinja2

from mpo_od.analysis.assessment import Assessment
from mpo_od.analysis.figures import draw_all
from mpo_od.analysis.plotting import save
from mpo_od.formats.atomic import write_text

_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent),
    autoescape=True,
    trim_blocks=True,
    lstrip_blocks=True,
)


def write_report(directory: Path, assessment: Assessment, summary: dict[str, Any]) -> None:
    fitted, exhibits = summary["mode"] != "covariance", []
    for exhibit in draw_all(assessment, fitted):
        path = directory / "figures" / f"{exhibit.name}.png"
        save(exhibit.figure, path)
        exhibits.append((exhibit, base64.b64encode(path.read_bytes()).decode()))
    page = _TEMPLATES.get_template("report.html.jinja").render(
        summary=summary,
        fitted=fitted,
        exhibits=exhibits,
        solution=assessment.solution,
        provenance=json.dumps(assessment.solution.provenance, indent=2, ensure_ascii=False),
    )
    write_text(directory / "report.html", page)
