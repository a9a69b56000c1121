"""The draws of a user's own noise models."""

from dataclasses import replace

import numpy as np

from mpo_od.arcs.noise import Noise, NoiseModel
from mpo_od.simulation.draws import gaussian_error
from mpo_od.simulation.world import TrueArc
from mpo_od.tracking.selection import Selection
from mpo_od.tracking.series import ON_BOARD, Series
from mpo_od.tracking.visibility import light_time_s


def with_own_noise(series: Series, arc: TrueArc) -> Series:
    """The links of one station share a draw."""
    for model in (one for one in arc.world.models if isinstance(one, Noise)):
        on = NoiseModel.model_validate(model.table()).on
        if not (isinstance(on, Selection) and (selected := on.among(series, arc.span.epoch)).any()):
            continue
        times = series.end_times - series.counts_s / 2
        if series.station != ON_BOARD:
            times = times - light_time_s(arc.context.ephemeris, times)
        purpose = f" {model.name} {series.group}"
        draws = gaussian_error(
            arc.world.mission, arc.span.index, "observables", len(times), purpose
        )
        for k, decay in enumerate(
            np.exp(-np.diff(times) / model.memory_s) if model.memory_s else ()
        ):
            draws[k + 1] = decay * draws[k] + np.sqrt(1 - decay**2) * draws[k + 1]
        shape = model.on(arc.context, series=series).shape(arc.trajectory.states(times))
        series = replace(series, values=series.values + model.size * shape * selected * draws)
    return series
