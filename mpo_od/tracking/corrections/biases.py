"""Constant errors of the observations themselves."""

import numpy as np

from mpo_od.modelling.parameters import Parameter, Values
from mpo_od.numerics.arrays import Array
from mpo_od.tracking.corrections.base import Correction, OfLengths
from mpo_od.tracking.light_time import Paths
from mpo_od.tracking.series import Series


class _Bias(Correction):
    departure = linear = True
    of_paths = False

    def on_observations(
        self, paths: Paths, values: Values, of_lengths: OfLengths
    ) -> tuple[Array, list[Array]]:
        ones = np.ones(len(self.series))
        return values[self.parameters[0].name] * ones, [ones]


class RangeBias(_Bias):
    parameters = (Parameter("range_bias.{station}", 0.0, 1.0, unit="m", solve_for=False),)

    def applies_to(self, series: Series) -> bool:
        return series.kind == "range"


class ThreeWayBias(_Bias):
    """The rates of the sender's and the receiver's clocks differ."""

    parameters = (Parameter("three_way_bias", 0.0, 1e-4, "pass", "m/s"),)

    def applies_to(self, series: Series) -> bool:
        return series.kind == "doppler" and series.partner is not None


class TransponderBias(_Bias):
    """What is not known of the transponder's delay: 1,000 m are 7 µs."""

    parameters = (Parameter("transponder_bias.{link}", 0.0, 1e3, "shared", "m", solve_for=False),)

    def applies_to(self, series: Series) -> bool:
        return series.kind == "range"
