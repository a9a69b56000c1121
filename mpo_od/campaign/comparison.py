"""Tracking less what a given orbit predicts. Nothing is fitted to the tracking."""

import logging
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from mpo_od.campaign.jobs import covering, given_field
from mpo_od.campaign.output import claim_output, write_summary
from mpo_od.campaign.passes import passes, resolved
from mpo_od.campaign.progress import Progress
from mpo_od.campaign.scenario import Scenario
from mpo_od.campaign.sources import RawArc, Sources
from mpo_od.campaign.starting_orbit import starting_orbit
from mpo_od.dynamics.interpolation import InterpolatedOrbit
from mpo_od.environment.ephemeris import Ephemeris
from mpo_od.environment.gravity_field import GravityField
from mpo_od.errors import EstimationError, InputError, PropagationError
from mpo_od.estimation.arc_data import ArcData, ArcSpan
from mpo_od.estimation.recovery import Residuals
from mpo_od.formats.residual_table import write_residuals
from mpo_od.numerics.arrays import rms
from mpo_od.tracking.network import Network
from mpo_od.tracking.series import UNITS
from mpo_od.tracking.visibility import light_time_s

logger = logging.getLogger(__name__)

_KERNEL_STEP_S = 10.0


def compare(scenario: Scenario, out: Path, progress: Progress) -> dict[str, Any]:
    """Write `residuals.csv`, `residuals.png` and `summary.json`."""
    from mpo_od.analysis import plotting, residual_figures  # slow to import

    started = time.monotonic()
    claim_output(out, "residuals")
    sources, field = Sources.read(scenario.files), given_field(scenario, None)
    scenario = covering(scenario, sources, None)
    if scenario.files.accelerometer is None:
        scenario = scenario.without_accelerometer()
    spans, arcs = scenario.spans(), list[tuple[ArcSpan, list[Residuals]]]()
    with threadpool_limits(1):
        for span in spans:
            try:
                raw = sources.cut(span, scenario.accelerometer, _KERNEL_STEP_S)
                arcs += [(span, found)] if (found := _residuals(raw, scenario, field)) else []
            except (EstimationError, PropagationError) as error:
                logger.warning("Not used: %s: %s", span, error)
            progress("Residuals", span.index + 1, len(spans))
    if not arcs:
        raise InputError(f"{scenario.files.orbit}: it covers none of the tracking")
    write_residuals(out / "residuals.csv", arcs)
    total = sum(len(one.values) for _, series in arcs for one in series)
    plotting.save(residual_figures.residuals_over_time(arcs, total), out / "residuals.png")
    summary: dict[str, Any] = {}
    for kind, unit in UNITS.items():
        by_arc = [[one.values for one in series if one.kind == kind] for _, series in arcs]
        if values := [np.concatenate(parts) for parts in by_arc if parts]:
            unit = unit.replace("/", "_")
            summary[kind.replace("-", "_")] = {
                "count": sum(map(len, values)),
                f"rms_{unit}": rms(np.concatenate(values)),
                f"median_arc_rms_{unit}": float(np.median([rms(part) for part in values])),
                f"median_size_{unit}": float(np.median(np.abs(np.concatenate(values)))),
            }
    return write_summary(out, "residuals", summary, started)


def _residuals(raw: RawArc, scenario: Scenario, field: GravityField | None) -> list[Residuals]:
    network = Network(Ephemeris(raw.span.epoch, raw.span.duration_s), scenario.earth)
    found = list(passes(raw, network, scenario.tracking))
    segments = [one for one in raw.orbit if len(one) > 1]
    if not (found and segments):
        return []
    table = InterpolatedOrbit.through(segments)
    if table.sound.sum() >= 0.9 * sum(len(one) - 1 for one in segments):
        orbit, within = table.states, []
        for track, series in found:
            bounces = series.end_times - light_time_s(network.ephemeris, series.end_times)
            covered = table.covers(bounces + 0.2) & table.covers(bounces - series.counts_s - 0.2)
            within += [(track[covered], series[covered])] if covered.any() else []
        found = within
    elif field is None:
        raise InputError(
            f"{scenario.files.orbit}: its states are too far apart to interpolate; give --field, "
            "and an orbit of that field is fitted through them"
        )
    else:
        data = replace(
            ArcData.empty(raw.span), manoeuvres=raw.manoeuvres, accelerometer=raw.accelerometer
        )
        orbit = starting_orbit(data, raw.orbit, raw.attitude, scenario, field)[1].states
    settled = [resolved(*pair, raw, network, orbit) for pair in found]
    return [
        Residuals.of(
            one,
            one.values - network.model(one).compute(orbit).values,
            one.sigmas,
            np.ones(len(one)),
        )
        for one in settled
    ]
