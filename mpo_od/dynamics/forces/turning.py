"""What a change of Mercury's rotation does to its gravity."""

from dataclasses import dataclass

import numpy as np

from mpo_od.dynamics.forces.base import Force
from mpo_od.dynamics.forces.gravity import Gravity, point_mass
from mpo_od.environment.orbit import States
from mpo_od.environment.rotation import ROTATION_PARAMETERS
from mpo_od.environment.time import Epoch
from mpo_od.numerics.arrays import Array


@dataclass(frozen=True)
class Turning(Force):
    """It only gives partials: the field turns by its own rotation model."""

    gravity: Gravity
    reference: Epoch

    @property
    def parameters(self) -> tuple[str, ...]:
        return ROTATION_PARAMETERS

    def acceleration(self, states: States) -> Array:
        return np.zeros((len(states), 3))

    def partials(self, states: States) -> Array:
        field, epoch = self.gravity.field, self.gravity.epoch
        whole = self.gravity.linearise(states)
        central = point_mass(field.gm_m3_s2, states.positions)
        acceleration, gradient = whole[0] - central[0], whole[1] - central[1]
        # Turning the field by θ turns its pull, and takes it from the point −θ × r away.
        turns = field.rotation.turns(epoch, states.times, self.reference)
        pulls, places = (
            np.cross(turns, one[:, :, None], axis=1) for one in (acceleration, states.positions)
        )
        return pulls - gradient @ places
