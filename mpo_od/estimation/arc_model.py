"""One arc's orbit and observations as functions of its parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from mpo_od.dynamics.forces.base import Force
from mpo_od.dynamics.forces.measured import AccelerometerBias, TabulatedAcceleration
from mpo_od.dynamics.model import SENSED_FORCES, DynamicsSettings, ForceContext, build_forces
from mpo_od.dynamics.propagator import Propagator, Pulse
from mpo_od.dynamics.trajectory import Trajectory
from mpo_od.environment.ephemeris import Ephemeris
from mpo_od.environment.gravity_field import GravityField
from mpo_od.errors import EstimationError
from mpo_od.estimation.arc_data import ArcData
from mpo_od.estimation.parameters import BIAS, K2, RADIATION_SCALE, STATE, pick, vector_names
from mpo_od.estimation.roles import Roles
from mpo_od.estimation.settings import EstimationSettings, Stage
from mpo_od.spacecraft.plates import Spacecraft
from mpo_od.tracking.doppler import Computed, DopplerModel
from mpo_od.tracking.ground import GroundTrack
from mpo_od.tracking.light_time import Link

_REUSE_M_PER_M_S = 2e6


@dataclass(frozen=True)
class Setup:
    """The models and choices that all arcs share."""

    settings: EstimationSettings
    dynamics: DynamicsSettings
    spacecraft: Spacecraft


@dataclass(frozen=True)
class GlobalEstimate:
    """The present values of all that is not local to an arc."""

    gravity: GravityField
    values: Mapping[str, float] = field(default_factory=dict)
    noise_scales: Mapping[str, float] = field(default_factory=dict)
    """By station: the estimated noise over the stated one."""


class ArcModel:
    def __init__(self, data: ArcData, setup: Setup, stage: Stage, estimate: GlobalEstimate) -> None:
        if data.observation_count == 0:
            raise EstimationError("it has no tracking data")
        self.data, self.setup, self.stage, self.estimate = data, setup, stage, estimate
        self.ephemeris = Ephemeris(data.span.epoch, data.span.duration_s)
        self._doppler = [
            DopplerModel(
                Link(self.ephemeris, GroundTrack.build(self.ephemeris, series.station)),
                series.end_times,
                series.counts_s,
            )
            for series in data.doppler
        ]
        self.series = np.repeat(
            np.arange(len(data.doppler)), [len(series) for series in data.doppler]
        )
        self.observed = np.concatenate([series.range_rates_m_s for series in data.doppler])
        scales = np.array(
            [estimate.noise_scales.get(series.station.name, 1.0) for series in data.doppler]
        )
        self.sigmas = scales[self.series] * np.concatenate(
            [series.sigmas_m_s for series in data.doppler]
        )
        if not (np.isfinite(self.observed).all() and (self.sigmas > 0).all()):
            raise EstimationError(
                "its Doppler holds a value that is not a number, or a sigma that is not positive"
            )
        if not np.isfinite(data.accelerometer.readings_m_s2).all():
            raise EstimationError("its accelerometer readings hold a value that is not a number")
        self._readings = None
        if setup.settings.non_gravitational == "accelerometer":
            self._readings = TabulatedAcceleration(data.accelerometer.in_icrf(data.attitude))
        self.pulse_times = self._pulse_times()
        self._priors = self._all_priors()
        self.roles = Roles.assign(self._priors, data.span.index, setup.settings)

    @property
    def process_noise_m2_s3(self) -> float:
        carried = self._readings is not None and self.setup.settings.weighting.process_noise
        return self.data.accelerometer.noise_m2_s3 if carried else 0.0

    def start_values(self, earlier: Mapping[str, float]) -> dict[str, float]:
        """Every parameter's value: its last estimate if it has one, or else its prior's."""
        values = dict.fromkeys(BIAS, 0.0) | {RADIATION_SCALE: 1.0}
        values |= {name: value for name, (value, _) in self._priors.items()}
        values |= {name: earlier[name] for name in self.roles.local.names if name in earlier}
        for own_name, name in zip(self.roles.own_names, self.roles.stacked.names, strict=True):
            values[own_name] = self.estimate.values.get(name, values[own_name])
        return values

    def forces(self, values: Mapping[str, float]) -> tuple[Force, ...]:
        names, attitude = self.setup.dynamics.forces, self.data.attitude
        context = ForceContext(
            self.ephemeris,
            self.estimate.gravity,
            values[K2],
            self.setup.spacecraft,
            attitude,
            values[RADIATION_SCALE],
        )
        if self._readings is None:
            return build_forces(names, context)
        gravitational = build_forces(set(names) - SENSED_FORCES, context)
        return (*gravitational, self._readings, AccelerometerBias(attitude, pick(values, BIAS)))

    def propagate(
        self,
        values: Mapping[str, float],
        guess: Trajectory | None = None,
        *,
        transition: bool = True,
        extra: tuple[Force, ...] = (),
    ) -> Trajectory:
        pulses = [
            Pulse(time, pick(values, vector_names(stem))) for stem, time in self.pulse_times.items()
        ]
        return Propagator((*self.forces(values), *extra), pulses).run(
            pick(values, STATE), self.data.span.duration_s, transition=transition, guess=guess
        )

    def compute(
        self, trajectory: Trajectory, nearby: Computed | None = None, misfit: float = 1.0
    ) -> Computed:
        """The light times of `nearby` are kept if that is good enough for the `misfit`."""
        if nearby is not None and self.is_exact_enough(
            moved := nearby.moved_to(trajectory), misfit
        ):
            return moved
        parts = [model.compute(trajectory) for model in self._doppler]
        return Computed(
            np.concatenate([part.values for part in parts]),
            np.concatenate([part.times for part in parts]),
            np.concatenate([part.gradients for part in parts]),
            np.concatenate([part.positions for part in parts]),
        )

    def is_exact_enough(self, computed: Computed, misfit: float) -> bool:
        """Whether keeping old light times errs by under 0.002 of a misfit, given in sigmas."""
        return bool(computed.moved_m < _REUSE_M_PER_M_S * misfit * self.sigmas.min())

    def _pulse_times(self) -> dict[str, float]:
        times = {
            f"desaturation.{k}": pulse.time_s for k, pulse in enumerate(self.data.desaturations)
        }
        if self.stage.pulse_sigma_m_s > 0:
            interval_s = 60 * self.stage.pulse_interval_min
            regular = np.arange(interval_s, self.data.span.duration_s, interval_s)
            times |= {f"pulse.{k}": float(time) for k, time in enumerate(regular)}
        return times

    def _all_priors(self) -> dict[str, tuple[float, float]]:
        """The value and sigma of each parameter that this stage could estimate."""
        sigmas, logged = self.setup.settings.priors, self.data.desaturations
        groups = [
            (STATE[:3], self.data.first_state[:3], sigmas.position_m),
            (STATE[3:], self.data.first_state[3:], sigmas.velocity_m_s),
            ((K2,), np.array([self.setup.dynamics.k2]), sigmas.k2),
        ]
        for k, stem in enumerate(self.pulse_times):
            if k < len(logged):
                groups.append((vector_names(stem), logged[k].delta_v_m_s, sigmas.desaturation_m_s))
            else:
                groups.append((vector_names(stem), np.zeros(3), self.stage.pulse_sigma_m_s))
        if self._readings is None:
            groups.append(((RADIATION_SCALE,), np.ones(1), sigmas.radiation_scale))
        elif self.stage.biases:
            groups.append((BIAS, np.zeros(3), sigmas.bias_m_s2))
        return {
            name: (float(value), sigma)
            for names, values, sigma in groups
            for name, value in zip(names, values, strict=True)
        }
