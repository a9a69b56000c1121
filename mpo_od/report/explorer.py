"""What the report's timeline shows of each arc, packed so that years take a few megabytes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mpo_od.analysis.assessment import Assessment
from mpo_od.analysis.wording import with_sigma
from mpo_od.arcs.data import ArcSpan
from mpo_od.constants import DAY, HOUR
from mpo_od.estimation.arc.solution import Residuals
from mpo_od.numerics.arrays import Array, norm
from mpo_od.report.arc_charts import shown_unit
from mpo_od.report.charts import colour
from mpo_od.report.live import as_text, packed

_MOST_POINTS, _MOST_PARAMETERS = 650_000, 30_000
_LEVELS = 2**16 - 1


def timeline(assessment: Assessment, spans: Sequence[ArcSpan], fitted: bool) -> dict[str, Any]:
    """`spans` are those of all the run's arcs, used or not."""
    solution, stations = assessment.solution, set[str]()
    stride = 1 + int(assessment.observations.sum()) // _MOST_POINTS
    heights = 1e6 * assessment.residual_rms[:, 0] if fitted else norm(assessment.orbit_sigma_m)
    by_number, most = (
        dict(zip(solution.arc_numbers, heights.tolist(), strict=True)),
        _MOST_PARAMETERS // len(heights),
    )
    arcs: list[dict[str, Any]] = []
    for span in spans:
        own: dict[str, Any] = {
            "title": str(span),
            "day": (span.epoch - spans[0].epoch + span.duration_s / 2) / DAY,
        }
        if span.index not in by_number:
            arcs.append({**own, "notes": [solution.problems.get(span.index, "It was not used.")]})
            continue
        arc = solution.arc(span.index)
        stations.update(one.station for one in arc.residuals)
        sigmas = np.sqrt(np.abs(np.diag(arc.covariance))).tolist()
        arcs.append(
            own
            | {
                "height": float(np.nan_to_num(by_number[span.index])),
                "hours": span.duration_s / HOUR,
                "notes": list(arc.notes),
                "manoeuvres": (arc.pulse_sides.times[1::2] / HOUR).round(4).tolist(),
                "parameters": [
                    [name, with_sigma(value, sigma)]
                    for name, value, sigma in zip(
                        arc.names[:most], arc.values.tolist(), sigmas, strict=False
                    )
                ],
                "series": [_series(one, stride) for one in arc.residuals if fitted],
            }
        )
    colours = {name: colour(place) for place, name in enumerate(sorted(stations))}
    label = "Doppler RMS (µm/s)" if fitted else "Formal orbit error (m)"
    return {
        "label": label,
        "start": str(spans[0].epoch),
        "stride": stride,
        "colours": list(colours.items()),
        "arcs": arcs,
    }


def _series(one: Residuals, stride: int) -> dict[str, Any]:
    """Every rejected point, unless they are many, and an even share of the others."""
    label, scale = shown_unit(one.kind, one.unit)
    kept, rejected = np.flatnonzero(one.factors > 0), np.flatnonzero(one.factors == 0)
    rejected = rejected[:: 1 + len(rejected) * stride // len(one.factors)]
    hours, values = one.end_times / HOUR, scale * one.values
    kept = kept[:: stride if len(kept) > 10 * stride else 1]
    return {
        "name": as_text(f"{one.station} {one.link}".strip()),
        "label": as_text(label),
        "station": one.station,
        "kept": [_in_levels(hours[kept]), packed(values[kept])],
        "rejected": [_in_levels(hours[rejected]), packed(np.clip(values[rejected], -1e30, 1e30))],
    }


def _in_levels(values: Array) -> dict[str, Any]:
    """Two bytes each, between the lowest and the highest."""
    low, step = (
        (float(values.min()), float(np.ptp(values)) / _LEVELS or 1.0) if len(values) else (0.0, 1.0)
    )
    return packed(np.round((values - low) / step), "u2") | {"low": low, "step": step}
