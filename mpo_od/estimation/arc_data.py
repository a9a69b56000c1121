"""All that the estimator is told about one arc."""

from dataclasses import dataclass

import numpy as np

from mpo_od.dynamics.propagator import Pulse
from mpo_od.environment.time import Epoch
from mpo_od.numerics.arrays import Array
from mpo_od.spacecraft.accelerometer import AccelerometerRecord
from mpo_od.spacecraft.attitude import RecordedAttitude
from mpo_od.tracking.doppler import DopplerSeries


@dataclass(frozen=True)
class ArcSpan:
    index: int
    epoch: Epoch
    duration_s: float

    def __str__(self) -> str:
        return f"arc {self.index} ({self.epoch})"

    def sample_times(self) -> Array:
        """The times at which orbits are stored: about every minute, both ends included."""
        return np.linspace(0.0, self.duration_s, max(round(self.duration_s / 60), 1) + 1)


@dataclass(frozen=True)
class ArcData:
    span: ArcSpan
    first_state: Array
    """Navigation's estimate at the epoch: Mercury-centred, ICRF axes, m and m/s."""
    doppler: tuple[DopplerSeries, ...]
    desaturations: tuple[Pulse, ...]
    """As the manoeuvre log gives them."""
    attitude: RecordedAttitude
    accelerometer: AccelerometerRecord

    @property
    def observation_count(self) -> int:
        return sum(len(series) for series in self.doppler)
