"""What a parameter's change with time adds to its force, to first order."""

from collections.abc import Sequence

import numpy as np

from mpo_od.constants import HOUR
from mpo_od.dynamics.forces.base import Force, NonGravitationalForce
from mpo_od.environment.orbit import States
from mpo_od.modelling.parameters import Values
from mpo_od.modelling.time_basis import Variation
from mpo_od.numerics.arrays import Array


class Varying(Force):
    weak = True

    def __init__(self, force: Force, variation: Variation) -> None:
        self.arc, self.parameters = force.arc, variation.coefficients
        self._force, self._variation = force, variation

    def acceleration(self, states: States, values: Values) -> Array:
        departures = self._variation.departures(values)
        if not departures.any():
            return np.zeros((len(states), 3))
        return self.partials(states, values) @ departures

    def partials(self, states: States, values: Values) -> Array:
        place = self._force.names.index(self._variation.name)
        partial = self._force.partials(states, values)[:, :, place, None]
        return partial * self._variation.functions(states.times)[0][:, None]

    def bandwidth(self, states: States) -> Array | float:
        period_h = self._variation.basis.period_h or np.inf
        return self._force.bandwidth(states) + 2 * np.pi / (HOUR * period_h)

    def discontinuities(self) -> Sequence[float]:
        knots = () if self._variation.basis.period_h else self._variation.origins_s.tolist()
        return [*self._force.discontinuities(), *knots]


class _VaryingWithEdges(Varying, NonGravitationalForce):
    pass


def varying(force: Force, variation: Variation) -> Force:
    kind = _VaryingWithEdges if isinstance(force, NonGravitationalForce) else Varying
    return kind(force, variation)
