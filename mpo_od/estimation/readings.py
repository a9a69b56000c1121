"""From an arc's accelerometer readings to the forces that they stand for."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from mpo_od.dynamics.forces.base import Force
from mpo_od.dynamics.forces.measured import (
    BodyAcceleration,
    GradientAtSensors,
    ScaleCorrection,
    TabulatedAcceleration,
)
from mpo_od.environment.orbit import States
from mpo_od.errors import EstimationError
from mpo_od.estimation.arc_data import ArcData
from mpo_od.estimation.gaps import bridged
from mpo_od.estimation.parameters import (
    BIAS,
    CALIBRATIONS,
    SCALES,
    Priors,
    look_up,
    pick,
    priors_of,
    vector_names,
)
from mpo_od.estimation.setup import Setup
from mpo_od.numerics.arrays import Array
from mpo_od.numerics.piecewise import Piecewise
from mpo_od.spacecraft import isa_errors
from mpo_od.spacecraft.geometry import Sensors, turning_accelerations

NOISE_STEM = "noise"

_HIGHEST_HZ, _MOST_WAVES, _NEGLIGIBLE_EXCESS = 2e-3, 300, 0.1


class Readings:
    def __init__(self, data: ArcData, setup: Setup, gm: float) -> None:
        if data.accelerometer is None:
            raise EstimationError("it has no accelerometer readings")
        self._data, self._setup, settings = data, setup, setup.settings
        self._record, self.gaps = bridged(data.accelerometer)
        sensors = _as_assumed(setup.spacecraft.sensors, settings.ignore)
        self._to_body = np.eye(3) if sensors is None else sensors.to_body
        readings = self._record.readings_m_s2
        self._fixed: list[Force] = []
        if sensors is not None:  # the reduction to the vertex
            middles = self._record.middles
            readings = readings - sensors.felt(
                turning_accelerations(middles, data.attitude.at(middles))
            )
            self._fixed.append(GradientAtSensors(data.attitude, sensors, gm))
        self._fixed.append(TabulatedAcceleration(self._in_icrf(readings)))
        spectrum = self._record.spectrum[: 0 if "spectrum" in settings.ignore else None]
        self.noise_m2_s3, self._wave_sigmas = _split(
            spectrum, self._record.noise_m2_s3, data.span.duration_s
        )
        """The white part of the noise."""
        if not settings.weighting.process_noise:
            self._wave_sigmas = self._wave_sigmas[:0]
        self._waves = sum(
            (vector_names(f"{NOISE_STEM}.{k}") for k in range(len(self._wave_sigmas))), ()
        )
        self._terms = [term for term, names in CALIBRATIONS.items() if settings.carries(names)]
        self._scaled = settings.carries(SCALES)

    def priors(self, calibrated: bool) -> Priors:
        """An early stage may hold the whole calibration at its nominal values."""
        sigmas = self._setup.settings.priors
        priors = priors_of(self._waves, 0.0, np.repeat(self._wave_sigmas, 3))
        if calibrated:
            priors |= priors_of(BIAS, 0.0, sigmas.bias_m_s2) | priors_of(SCALES, 1.0, sigmas.scale)
            for term in self._terms:
                priors |= priors_of(CALIBRATIONS[term], 0.0, sigmas.of_calibration(term))
        return priors

    def forces(self, values: Mapping[str, float]) -> tuple[Force, ...]:
        span, settings = self._data.span, self._setup.settings

        def error(names: tuple[str, ...]) -> BodyAcceleration:
            return BodyAcceleration(self._data.attitude, names, pick(values, names), -self._to_body)

        forces = [*self._fixed, error(BIAS)]
        bias_epoch = self._setup.timeline.group_start(
            span.index, look_up(BIAS[0], settings.shared) or 1
        )
        for term in self._terms:
            shapes = partial(isa_errors.shapes, term, span.epoch, bias_epoch)
            forces.append(replace(error(CALIBRATIONS[term]), shapes=shapes))
        if self._waves:
            highest = np.pi * len(self._wave_sigmas) / span.duration_s
            forces.append(replace(error(self._waves), shapes=self._cosines, highest_rad_s=highest))
        if self._scaled:
            forces.append(ScaleCorrection(self._by_sensor, pick(values, SCALES)))
        return tuple(forces)

    def _cosines(self, states: States) -> Array:
        return np.cos(
            np.outer(
                np.pi * states.times / self._data.span.duration_s, range(len(self._wave_sigmas))
            )
        )

    @cached_property
    def _by_sensor(self) -> tuple[Piecewise, ...]:
        return tuple(self._in_icrf(self._record.readings_m_s2 * own) for own in np.eye(3))

    def _in_icrf(self, readings: Array) -> Piecewise:
        return replace(self._record, readings_m_s2=readings @ self._to_body.T).in_icrf(
            self._data.attitude
        )


def _as_assumed(sensors: Sensors | None, ignored: tuple[str, ...]) -> Sensors | None:
    if sensors is None:
        return None
    positions = ((0.0, 0.0, 0.0),) * 3 if "sensor-positions" in ignored else sensors.positions_m
    return Sensors(
        positions_m=positions, axes=Sensors().axes if "sensor-axes" in ignored else sensors.axes
    )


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
