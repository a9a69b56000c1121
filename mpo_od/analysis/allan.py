"""The Allan deviation of Doppler residuals, as a fraction of the two-way frequency."""

from collections import defaultdict

import numpy as np

from mpo_od.constants import SPEED_OF_LIGHT
from mpo_od.estimation.arc.solution import Residuals
from mpo_od.numerics.arrays import Array

_LONGEST_S, _FEWEST_PAIRS = 5000.0, 10


class AllanDeviation:
    """Sums over many series, by station and link, for 1, 2, 4 … counts."""

    def __init__(self) -> None:
        self._sums: dict[str, dict[float, Array]] = defaultdict(
            lambda: defaultdict(lambda: np.zeros(2))
        )

    def add(self, series: Residuals) -> None:
        count_s = float(np.median(series.counts_s))
        sound = (series.factors > 0) & (series.counts_s == count_s)
        times, sums = series.end_times[sound], np.append(0.0, np.cumsum(series.values[sound]))
        counts = 1
        while counts * count_s <= _LONGEST_S and 2 * counts <= len(times):
            # Overlapping pairs of means, wherever no count is missing from either
            spans = times[2 * counts - 1 :] - times[: len(times) - 2 * counts + 1]
            whole = np.abs(spans / count_s - (2 * counts - 1)) < 0.01
            steps = (sums[2 * counts :] - 2 * sums[counts:-counts] + sums[: -2 * counts])[
                whole
            ] / counts
            self._sums[f"{series.station} {series.link}"][counts * count_s] += (
                steps @ steps,
                len(steps),
            )
            counts *= 2

    def curves(self) -> dict[str, tuple[Array, Array]]:
        """By station and link: the averaging times in seconds, and the deviations."""
        curves = {}
        for label, by_time in self._sums.items():
            rows = [
                (time, *sums) for time, sums in sorted(by_time.items()) if sums[1] >= _FEWEST_PAIRS
            ]
            if rows:
                times, squares, pairs = np.transpose(rows)
                curves[label] = times, 2 / SPEED_OF_LIGHT * np.sqrt(squares / pairs / 2)
        return curves
