"""Unexpected accelerations in evenly spaced readings.

A window's mean is compared with those on either side, which no bias or drift can change. Each
length of window is judged by its own scatter in the data, so coloured noise raises no alarm.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from mpo_od.numerics.arrays import Array, Mask, norm

MOST_EVENTS = 200

_LONGEST_WINDOW_S, _FEWEST_WINDOWS = 1800.0, 12
_NORMAL_MEDIAN, _QUIETEST_M_S2 = 0.6745, 1e-13
_FEWEST_IN_A_FLANK, _MOST_GROWTHS = 30, 8
_EDGE_CHI_SQUARE = 8.0


@dataclass(frozen=True)
class Event:
    samples: slice
    accelerations_m_s2: Array
    """Less the line that joins the quiet readings on either side."""
    delta_v_m_s: Array
    sigma_m_s: float
    """Of the size of `delta_v_m_s`."""


def detect(readings: Array, step_s: float, threshold_sigma: float) -> list[Event]:
    """`readings` (samples, 3) are NaN in gaps. The events come in the order of time."""
    quiet, spans = readings.copy(), list[slice]()
    white = np.maximum(_scatter(np.diff(readings, axis=0)) / np.sqrt(2), _QUIETEST_M_S2)
    longest = max(min(_LONGEST_WINDOW_S / step_s, len(readings) / _FEWEST_WINDOWS), 1)
    lengths = 2 ** np.arange(int(np.log2(longest)) + 1)
    # The margin is for the few independent windows that show a long one's scatter.
    sigmas = {
        length: _contrast_sigmas(readings, length, white)
        * (1 + 2 * np.sqrt(length / len(readings)))
        for length in lengths.tolist()
    }
    while len(spans) < MOST_EVENTS:
        strength, first, length = max(_strongest(quiet, *pair) for pair in sigmas.items())
        if not strength > threshold_sigma:
            break
        spans.append(_extent(quiet, slice(first, first + length), white))
        quiet[spans[-1]] = quiet[first : first + length] = np.nan
    return [_measured(readings, quiet, span, step_s, white) for span in _merged(spans)]


def baseline(quiet: Array, span: slice, over: slice | None = None) -> Array:
    """The line through the means on both sides of a span, or the level on the only side."""
    flank = max(span.stop - span.start, _FEWEST_IN_A_FLANK)
    known = np.flatnonzero(np.isfinite(quiet[:, 0]))
    before, after = np.searchsorted(known, [span.start, span.stop])
    sides = [
        side
        for side in (known[max(before - flank, 0) : before], known[after : after + flank])
        if len(side)
    ]
    places = np.arange(len(quiet))[over or span]
    if len(sides) < 2:
        return np.zeros((len(places), 3)) + (quiet[sides[0]].mean(axis=0) if sides else 0.0)
    first, last = (quiet[side].mean(axis=0) for side in sides)
    return first + np.outer(
        (places - sides[0].mean()) / (sides[1].mean() - sides[0].mean()), last - first
    )


def _scatter(values: Array) -> Array:
    """A sigma for each axis that events do not inflate."""
    values = values[np.isfinite(values[:, 0])]
    if len(values) == 0:
        return np.zeros(3)
    return np.median(np.abs(values - np.median(values, axis=0)), axis=0) / _NORMAL_MEDIAN


def _contrasts(readings: Array, length: int) -> Array:
    """Row k is for the window that begins at k + length. NaN where too much is missing."""
    known: Mask = np.isfinite(readings[:, 0])
    level = np.nan_to_num(readings[np.argmax(known)])
    table = np.column_stack([np.nan_to_num(readings - level), known])
    sums = np.cumsum(np.vstack([np.zeros(4), table]), axis=0)
    sums = sums[length:] - sums[:-length]
    means = sums[:, :3] / np.where(sums[:, 3] > 0.9 * length, sums[:, 3], np.nan)[:, None]
    return means[length:-length] - 0.5 * (means[: -2 * length] + means[2 * length :])


def _contrast_sigmas(readings: Array, length: int, white: Array) -> Array:
    """If the record is too short to show a window's scatter, a shorter window's is taken."""
    longest = max(int(np.isfinite(readings[:, 0]).sum()) // _FEWEST_WINDOWS, 1)
    contrasts = _contrasts(readings, length := min(length, longest))
    apart = contrasts[:: max(length // 8, 1)]  # windows that nearly coincide add nothing
    return np.maximum(_scatter(apart), white * np.sqrt(1.5 / length))


def _strongest(quiet: Array, length: int, sigmas: Array) -> tuple[float, int, int]:
    strengths = np.append(np.nan_to_num(norm(_contrasts(quiet, length) / sigmas)), 0.0)
    return float(strengths.max()), int(np.argmax(strengths)) + length, length


def _extent(quiet: Array, seed: slice, white: Array) -> slice:
    """The run about the peak in which the smoothed readings stand off the baseline."""
    span = seed
    for _ in range(_MOST_GROWTHS):
        width = span.stop - span.start
        near = slice(max(span.start - width, 0), min(span.stop + width, len(quiet)))
        smoothing, excess = max(width // 8, 1), quiet[near] - baseline(quiet, span, near)
        smooth = scipy.ndimage.uniform_filter1d(np.nan_to_num(excess), smoothing, axis=0)
        noise = np.maximum(
            *(_contrast_sigmas(quiet, length, white) for length in (smoothing, width))
        )
        squares, inner = norm(smooth / noise) ** 2, span.start - near.start
        peak = inner + int(np.argmax(squares[inner : inner + width]))
        is_calm = (squares < _EDGE_CHI_SQUARE) & np.isfinite(excess[:, 0])
        calm = np.concatenate([[-1], np.flatnonzero(is_calm), [len(squares)]])
        if peak in calm:
            break
        after = int(np.searchsorted(calm, peak))
        grown = slice(near.start + int(calm[after - 1]) + 1, near.start + int(calm[after]))
        if grown == span:
            break
        span = grown
    return span


def _merged(spans: list[slice]) -> list[slice]:
    """Parts that lie within a tenth of their length of each other are one event."""
    merged: list[slice] = []
    for span in sorted(spans, key=lambda span: span.start):
        if merged and span.start - merged[-1].stop <= 1 + (span.stop - merged[-1].start) // 10:
            last = merged.pop()
            span = slice(last.start, max(last.stop, span.stop))
        merged.append(span)
    return merged


def _measured(readings: Array, quiet: Array, span: slice, step_s: float, white: Array) -> Event:
    """The error is what the same sum gives where nothing happens (Magnafico et al., 2.3.2)."""
    excess, length = readings[span] - baseline(quiet, span), span.stop - span.start
    places, known = np.arange(length), np.isfinite(excess[:, 0])
    excess = np.column_stack([np.interp(places, places[known], axis[known]) for axis in excess.T])
    delta_v = step_s * excess.sum(axis=0)
    sigmas = _contrast_sigmas(quiet, length, white)
    direction = delta_v / max(float(norm(delta_v)), 1e-300)
    return Event(span, excess, delta_v, float(step_s * length * norm(sigmas * direction)))
