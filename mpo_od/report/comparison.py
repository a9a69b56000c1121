"""The page that sets two fields side by side."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mpo_od.analysis.comparison import Comparison
from mpo_od.analysis.maps import anomaly_mgal
from mpo_od.analysis.spectra import degree_amplitudes
from mpo_od.report.charts import BLUE, INK, ORANGE, Axis, Chart, Panel, Trace
from mpo_od.report.field_charts import DEGREE
from mpo_od.report.page import write_page
from mpo_od.report.projections import on_globe, polar_chart, world_chart


def write_comparison(path: Path, found: Comparison, summary: dict[str, Any]) -> None:
    write_page(path, "comparison", list(_charts(found)), summary=summary, found=found)


def _charts(found: Comparison) -> Iterator[Chart]:
    degrees, traces = np.arange(2.0, found.first.degree + 1), []
    for letter, field, colour in (("A", found.first, BLUE), ("B", found.second, ORANGE)):
        traces.append(Trace(degrees, degree_amplitudes(field.coefficients), letter, colour=colour))
        if field.sigmas is not None:
            traces.append(
                Trace(
                    degrees, degree_amplitudes(field.sigmas), f"Sigma of {letter}", "dotted", colour
                )
            )
    traces.append(Trace(degrees, degree_amplitudes(found.difference), "Difference", "dots", INK))
    panel = Panel(traces, DEGREE, Axis("RMS per coefficient", log=True))
    yield Chart("spectra", "Spectra", "RMS of one coefficient at each degree.", [panel], 460)
    panel = Panel([Trace(degrees, found.correlations, style="joined")], DEGREE, Axis("Correlation"))
    yield Chart("correlation", "Correlation by degree", "Over the whole planet.", [panel], 320)
    grid = on_globe(anomaly_mgal(found.first, found.difference), "mGal", colours="diverging")
    caption = f"B less A: the downward acceleration of degrees 2 to {found.first.degree}."
    yield world_chart("difference", "Difference", caption, grid)
    yield polar_chart("difference-poles", "Difference about the poles", caption, grid)
