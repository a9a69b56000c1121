"""Residuals as CSV."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from mpo_od.arcs.data import ArcSpan
from mpo_od.environment.time_tags import from_offsets, utc_texts
from mpo_od.estimation.arc.recovery import Residuals
from mpo_od.formats.table import write_table

_HEADING = (
    "time",
    "arc",
    "station",
    "kind",
    "link",
    "count",
    "residual",
    "sigma",
    "unit",
    "weight",
)


def write_residuals(path: Path, arcs: Iterable[tuple[ArcSpan, Sequence[Residuals]]]) -> None:
    """The time is the end of the count, in UTC. A weight of 0 marks a rejected point."""
    rows = (
        (
            date,
            span.index,
            one.station,
            one.kind,
            one.link,
            count,
            value,
            sigma,
            one.unit,
            factor,
        )
        for span, series in arcs
        for one in series
        for date, count, value, sigma, factor in zip(
            utc_texts(from_offsets(span.epoch, one.end_times)),
            *(column.tolist() for column in (one.counts_s, one.values, one.sigmas, one.factors)),
            strict=True,
        )
    )
    write_table(path, _HEADING, rows)
