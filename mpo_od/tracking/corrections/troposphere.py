"""The troposphere on both legs."""

from mpo_od.modelling.parameters import Parameter, Values
from mpo_od.numerics.arrays import Array
from mpo_od.tracking import atmosphere
from mpo_od.tracking.corrections.base import Correction
from mpo_od.tracking.light_time import Leg, Paths


class Troposphere(Correction):
    linear = True
    parameters = (Parameter("troposphere", 0.0, 0.03, "pass", solve_for=False),)
    """The share by which the delay departs from the model's."""

    def delay_m(self, paths: Paths, values: Values) -> Array:
        return (1 + values["troposphere"]) * self.partials(paths, values)[:, 0]

    def partials(self, paths: Paths, values: Values) -> Array:
        return paths.summed(self._leg_m)[:, None]

    def _leg_m(self, leg: Leg) -> Array:
        return atmosphere.delay_m(leg.ground.station, self.arc.epoch, leg.elevation_sines)
