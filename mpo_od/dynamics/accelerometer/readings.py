"""An arc's accelerometer readings, with their gaps bridged and reduced to the vertex."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from mpo_od.dynamics.accelerometer.gaps import bridged
from mpo_od.environment.time import Epoch
from mpo_od.numerics.arrays import Array
from mpo_od.numerics.piecewise import Piecewise
from mpo_od.spacecraft import isa_errors
from mpo_od.spacecraft.accelerometer import AccelerometerRecord
from mpo_od.spacecraft.attitude import RecordedAttitude
from mpo_od.spacecraft.geometry import Sensors, turning_accelerations

_HIGHEST_HZ, _MOST_WAVES, _NEGLIGIBLE_EXCESS = 2e-3, 300, 0.1


class Readings:
    def __init__(
        self,
        record: AccelerometerRecord,
        attitude: RecordedAttitude,
        sensors: Sensors | None,
        drift_epoch: Epoch,
    ) -> None:
        self.record, self.gaps = bridged(record)
        self.sensors, self.drift_epoch, self._attitude = sensors, drift_epoch, attitude
        self.to_body = np.eye(3) if sensors is None else sensors.to_body
        self.duration_s = float(record.edges[-1])
        self.noise_m2_s3, self.wave_sigmas = _split(
            record.spectrum, record.noise_m2_s3, self.duration_s
        )
        """The white part of the noise, and the cosines that stand above it."""

    @cached_property
    def at_vertex(self) -> Piecewise:
        """Less what the spacecraft's turning adds at each sensor, in ICRF axes."""
        readings, middles = self.record.readings_m_s2, self.record.middles
        if self.sensors is not None:
            turning = turning_accelerations(middles, self._attitude.at(middles))
            readings = readings - self.sensors.felt(turning)
        return self._in_icrf(readings)

    @cached_property
    def by_sensor(self) -> tuple[Piecewise, ...]:
        return tuple(self._in_icrf(self.record.readings_m_s2 * own) for own in np.eye(3))

    @cached_property
    def integrals_by_sensor(self) -> Piecewise:
        """All three in one table."""
        parts = [table.integral.coefficients for table in self.by_sensor]
        return Piecewise(self.by_sensor[0].breaks, np.concatenate(parts, axis=1))

    def _in_icrf(self, readings: Array) -> Piecewise:
        return replace(self.record, readings_m_s2=readings @ self.to_body.T).in_icrf(self._attitude)


def _split(spectrum: Array, white_m2_s3: float, duration_s: float) -> tuple[float, Array]:
    """A noise as a white floor, and the sigmas of the cosines over the arc that stand above it.

    Cosines are nearly independent in any noise with a smooth spectrum.
    """
    frequencies = np.arange(min(_MOST_WAVES, int(2 * duration_s * _HIGHEST_HZ))) / (2 * duration_s)
    power = 2 * white_m2_s3 + isa_errors.density(spectrum, frequencies)
    floor = float(power.min())
    above = np.flatnonzero(power > (1 + _NEGLIGIBLE_EXCESS) * floor)
    variances = (
        np.maximum(power - floor, 1e-6 * floor)[: above[-1] + 1 if len(above) else 0] / duration_s
    )
    variances[:1] /= 2
    return floor / 2, np.sqrt(variances)
