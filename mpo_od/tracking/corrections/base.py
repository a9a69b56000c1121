"""What a signal correction provides."""

from collections.abc import Callable, Mapping
from typing import ClassVar

import numpy as np

from mpo_od.modelling.guard import Shapes
from mpo_od.modelling.parameters import Values
from mpo_od.numerics.arrays import Array
from mpo_od.tracking.light_time import Paths
from mpo_od.tracking.series_model import SeriesModel

OfLengths = Callable[[Array], Array]


class Correction(SeriesModel):
    """Metres added to the path of each radio signal. Only `delay_m` has to be written.

    The observable follows from it: half its rate in Doppler, and half of it in range. `paths` has
    the `bounce_times`, the orbiter's `positions`, and the legs `down` and `other`, each with its
    `direction` from the station and its ends. `paths.summed(f)` adds f(leg) over both.
    """

    linear: ClassVar[bool] = False
    """In its parameters, and too slight a function of the orbit to evaluate in each iteration."""
    of_paths: ClassVar[bool] = True
    """False for an error of the observations themselves, which writes `on_observations`."""

    def delay_m(self, paths: Paths, values: Values) -> Array:
        """Shape (paths,)."""
        raise NotImplementedError("a Correction must define delay_m(paths, values)")

    def partials(self, paths: Paths, values: Values) -> Array:
        """The delay's derivatives by `parameters`, shape (paths, parameters)."""
        return self.by_differences(lambda near: self.delay_m(paths, near), values)

    def on_observations(
        self, paths: Paths, values: Values, of_lengths: OfLengths
    ) -> tuple[Array, list[Array]]:
        """What it adds to the series' observations, and the partials of that."""
        partials = self.partials(paths, values).T if self.parameters else ()
        return of_lengths(self.delay_m(paths, values)), list(map(of_lengths, partials))

    def result_shapes(self) -> Mapping[str, Shapes | None]:
        return {
            "delay_m": lambda paths: (paths,),
            "partials": lambda paths: (paths, len(self.parameters)),
        }

    def _result_units(self) -> Mapping[str, tuple[str, ...]]:
        return {"delay_m": ("m",)}


class Departure(Correction):
    """A delay in proportion to how far the parameters are from their a priori values."""

    departure = linear = True

    def delay_m(self, paths: Paths, values: Values) -> Array:
        steps = np.array([values[one.name] - one.value for one in self.parameters])
        return self.partials(paths, values) @ steps if steps.any() else np.zeros(len(paths))
