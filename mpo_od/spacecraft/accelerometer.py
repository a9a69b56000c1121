"""The accelerometer's readings, and the acceleration that they stand for."""

from dataclasses import dataclass, field

import numpy as np

from mpo_od.numerics.arrays import Array, rotate
from mpo_od.numerics.piecewise import Piecewise
from mpo_od.spacecraft.attitude import RecordedAttitude

ORBITAL_AXES = (2, 0, 1)
"""The instrument's axes that lie radial, along-track and cross-track in the nadir attitude."""


@dataclass(frozen=True)
class AccelerometerRecord:
    """Mean accelerations in body axes over back-to-back intervals."""

    edges: Array
    """TDB seconds from the arc's epoch; one more than there are readings."""
    readings_m_s2: Array
    """NaN in a gap."""
    noise_m2_s3: float
    """The stated white noise: a reading's variance times its length."""
    spectrum: Array = field(default_factory=lambda: np.empty((0, 2)))
    """The stated coloured noise that comes on top: rows of Hz and m/s²/√Hz."""

    @property
    def middles(self) -> Array:
        return 0.5 * (self.edges[1:] + self.edges[:-1])

    def in_icrf(self, attitude: RecordedAttitude) -> Piecewise:
        """A line in each interval that keeps the interval's change of velocity."""
        middles, half_widths = self.middles, 0.5 * np.diff(self.edges)[:, None]
        means = self.readings_m_s2
        swings = half_widths * np.gradient(means, middles, axis=0)
        axes = attitude.at(middles)
        turning = np.gradient(axes, middles, axis=0)
        # Second order in the interval's length: the axes turn while a reading is taken.
        curving = np.gradient(turning, middles, axis=0)
        mean = rotate(axes, means) + half_widths * (
            rotate(turning, swings) / 3 + half_widths * rotate(curving, means) / 6
        )
        swing = rotate(axes, swings) + half_widths * rotate(turning, means)
        return Piecewise(self.edges, np.stack([mean, swing], axis=-1))
