"""The accelerometer's readings, and the acceleration that they stand for."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from mpo_od.numerics.arrays import Array, rotate
from mpo_od.numerics.piecewise import Piecewise
from mpo_od.settings import Settings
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


class StatedNoise(Settings):
    """What the estimator is told of the readings."""

    sample_s: float = Field(10.0, ge=1, le=60)
    noise_m_s2: float = Field(1e-8, ge=0, le=1e-4)
    """Of one sample: 1e-8 is realistic and 3e-9 optimistic (HosseiniArani et al. 2025)."""
    spectrum: tuple[
        tuple[Annotated[float, Field(ge=1e-9, le=100)], Annotated[float, Field(ge=1e-15, le=1e-3)]],
        ...,
    ] = Field((), max_length=1000)
    """Coloured noise on top of the white: pairs of Hz and m/s²/√Hz."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if any(low[0] >= high[0] for low, high in pairwise(self.spectrum)):
            raise ValueError("the spectrum's frequencies must rise")
        return self
