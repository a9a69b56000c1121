"""The spectrum of an arc's Doppler residuals, and the one that its noise model expects.

The fit takes much of the slow noise out of the residuals. So the model's spectrum is that of a
twin: noise drawn from the model, and put through the same fit.
"""

import numpy as np

from mpo_od.estimation.arc.linear import LinearArc
from mpo_od.numerics.arrays import Array

BAND_EDGES_HZ = np.logspace(-4, 0, 17)
BAND_CENTRES_HZ = np.sqrt(BAND_EDGES_HZ[1:] * BAND_EDGES_HZ[:-1])

_LONGEST_PAUSE_COUNTS = 10  # that is filled with zeros; a longer one ends a run of counts
_FEWEST_COUNTS = 16  # of a run, below which its spectrum is all leakage


def residual_spectra(arc: LinearArc, residuals: Array) -> Array:
    """Three rows by band: the summed power of residual over sigma, the twin's, and the terms."""
    tracking, sums = arc.model.tracking, np.zeros((3, len(BAND_EDGES_HZ) - 1))
    both = np.array([residuals * arc.on_rows, _twin(arc)]) * arc.weights.kept
    for number, series in enumerate(tracking.series):
        if series.kind != "doppler":
            continue
        count_s, own = float(np.median(series.counts_s)), np.flatnonzero(tracking.owners == number)
        places = np.round((series.end_times - series.end_times[0]) / count_s).astype(np.intp)
        pauses = 1 + np.flatnonzero(np.diff(places) > _LONGEST_PAUSE_COUNTS)
        for run in np.split(np.arange(len(own)), pauses):
            if len(run) >= _FEWEST_COUNTS:
                even = np.zeros((2, places[run[-1]] - places[run[0]] + 1))
                even[:, places[run] - places[run[0]]] = both[:, own[run]]
                powers = np.abs(np.fft.rfft(even)) ** 2 / len(run)
                frequencies = np.fft.rfftfreq(even.shape[1], count_s)
                for row, terms in enumerate((*powers, np.ones(len(frequencies)))):
                    sums[row] += np.histogram(frequencies, BAND_EDGES_HZ, weights=terms)[0]
    return sums


def _twin(arc: LinearArc) -> Array:
    draws, basis = np.random.default_rng(arc.model.data.span.index), arc.solution.basis
    misfits, white = draws.standard_normal(len(basis)), draws.standard_normal(len(arc.on_rows))
    innovations = (misfits - basis @ (misfits @ basis))[: len(arc.innovations)]
    in_rows = arc.filter.white_errors(innovations) @ arc.design.compression / arc.on_rows
    coloured = arc.filter.fitted_noise(innovations)[1] * arc.on_rows
    return in_rows + white - arc.projected(white) + coloured
