"""The signal turns around at the antenna's phase centre, not at the point whose orbit is known."""

import numpy as np

from mpo_od.modelling.parameters import Values
from mpo_od.numerics.arrays import Array, dot, rotate
from mpo_od.spacecraft.attitude import RecordedAttitude
from mpo_od.tracking.corrections.base import Correction
from mpo_od.tracking.light_time import Paths


class AntennaOffset(Correction):
    linear = True

    def delay_m(self, paths: Paths, values: Values) -> Array:
        antenna, attitude = self.arc.spacecraft.antenna, self.arc.attitude
        assert antenna is not None
        if isinstance(attitude, RecordedAttitude):
            axes = attitude.smoothly_at(paths.bounce_times)
        else:
            axes = attitude.body_to_icrf(paths.states)
        offsets = antenna.schulte_vectors(axes, -paths.down.direction)
        return dot(paths.gradients, offsets - rotate(axes, np.array(self.arc.centre_m)))
