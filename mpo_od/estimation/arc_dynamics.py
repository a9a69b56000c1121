"""One arc's orbit as a function of its parameters."""

from collections.abc import Mapping

import numpy as np

from mpo_od.dynamics.forces.base import Force
from mpo_od.dynamics.forces.gravity import Gravity
from mpo_od.dynamics.forces.measured import BodyAcceleration
from mpo_od.dynamics.forces.turning import Turning
from mpo_od.dynamics.model import SENSED_FORCES, ForceContext, build_forces
from mpo_od.dynamics.propagator import Propagator, Pulse
from mpo_od.dynamics.trajectory import Trajectory
from mpo_od.environment.ephemeris import Ephemeris
from mpo_od.environment.orbit import States
from mpo_od.estimation.arc_data import ArcData, Manoeuvre
from mpo_od.estimation.global_parameters import global_priors, turned
from mpo_od.estimation.parameters import (
    EMPIRICAL,
    LOVE_NUMBERS,
    RADIATION_SCALE,
    STATE,
    Priors,
    pick,
    priors_of,
    vector_names,
)
from mpo_od.estimation.readings import Readings
from mpo_od.estimation.settings import Stage
from mpo_od.estimation.setup import GlobalEstimate, Setup
from mpo_od.estimation.unmodelled import unmodelled_noise_m2_s3
from mpo_od.numerics.arrays import Array


class ArcDynamics:
    def __init__(self, data: ArcData, setup: Setup, stage: Stage, estimate: GlobalEstimate) -> None:
        self._data, self._setup, self._stage, self._estimate = data, setup, stage, estimate
        self.ephemeris = Ephemeris(data.span.epoch, data.span.duration_s)
        self._readings, self._field = None, estimate.whole_field
        if setup.settings.non_gravitational == "accelerometer":
            self._readings = Readings(data, setup, self._field.gm_m3_s2)
        self._gaps = self._readings.gaps if self._readings else []
        self._pulses = self._all_pulses()
        self.pulse_times = {stem: pulse.time_s for stem, pulse in self._pulses.items()}
        self.blind_spans = [
            (one.time_s - one.duration_s / 2, one.time_s + one.duration_s / 2)
            for one in (*data.manoeuvres, *self._gaps)
            if one.duration_s > 0
        ]
        """When the orbit is known only by where it ends up."""
        self.priors = self._all_priors()
        """Of each parameter that this stage could estimate."""

    def nominal_values(self) -> dict[str, float]:
        held = (self._readings.priors(calibrated=True) if self._readings else {}) | self.priors
        return {RADIATION_SCALE: 1.0} | {name: value for name, (value, _) in held.items()}

    def forces(self, values: Mapping[str, float]) -> tuple[Force, ...]:
        names, attitude = set(self._setup.dynamics.forces), self._data.attitude
        reference = self._setup.timeline.reference
        context = ForceContext(
            self.ephemeris,
            turned(self._field, values, reference),
            complex(*pick(values, LOVE_NUMBERS)),
            self._setup.spacecraft,
            attitude,
            values[RADIATION_SCALE],
            self._estimate.gravity.degree,
        )
        turning = Turning(Gravity(context.field, self.ephemeris.epoch), reference)
        if self._readings is None:
            empirical = BodyAcceleration(attitude, EMPIRICAL, pick(values, EMPIRICAL))
            return (*build_forces(names, context), turning, empirical)
        return (
            *build_forces(names - SENSED_FORCES, context),
            turning,
            *self._readings.forces(values),
        )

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
            pick(values, STATE), self._data.span.duration_s, transition=transition, guess=guess
        )

    def process_noise_m2_s3(self, states: States) -> Array:
        """The density of the white acceleration that the model lacks, on each axis."""
        settings = self._setup.settings
        if not settings.weighting.process_noise:
            return np.zeros(len(states))
        measured = self._readings.noise_m2_s3 if self._readings else 0.0
        return measured + unmodelled_noise_m2_s3(settings.unmodelled, self._field, states)

    def _all_pulses(self) -> dict[str, Manoeuvre]:
        pulses, duration_s = dict[str, Manoeuvre](), self._data.span.duration_s
        for k, logged in enumerate(self._data.manoeuvres):
            pulses |= _as_pulses(f"desaturation.{k}", logged, duration_s)
        for k, gap in enumerate(self._gaps):
            pulses |= _as_pulses(f"gap.{k}", gap, duration_s)
        if (sigma := self._stage.pulse_sigma_m_s) > 0:
            interval_s = 60 * self._stage.pulse_interval_min
            for k, time in enumerate(np.arange(interval_s, duration_s, interval_s).tolist()):
                pulses[f"pulse.{k}"] = Manoeuvre(time, np.zeros(3), sigma)
        return pulses

    def _all_priors(self) -> Priors:
        sigmas, first_state = self._setup.settings.priors, self._data.first_state
        priors = priors_of(STATE[:3], first_state[:3], sigmas.position_m)
        priors |= priors_of(STATE[3:], first_state[3:], sigmas.velocity_m_s)
        priors |= global_priors(self._setup, self._field)
        for stem, pulse in self._pulses.items():
            sigma = pulse.sigma_m_s if pulse.sigma_m_s > 0 else sigmas.desaturation_m_s
            priors |= priors_of(vector_names(stem), pulse.delta_v_m_s, sigma)
        if self._readings is None:
            priors |= priors_of([RADIATION_SCALE], 1.0, sigmas.radiation_scale)
            priors |= priors_of(EMPIRICAL, 0.0, sigmas.empirical_m_s2)
        else:
            priors |= self._readings.priors(calibrated=self._stage.biases)
        return priors


def _as_pulses(stem: str, manoeuvre: Manoeuvre, arc_s: float) -> dict[str, Manoeuvre]:
    """Two pulses at a burn's Gauss points have its effect, and can mend an error of its time."""
    if manoeuvre.duration_s == 0:
        return {stem: manoeuvre}
    reach_s, half = manoeuvre.duration_s / np.sqrt(12), manoeuvre.delta_v_m_s / 2
    return {
        f"{stem}.{part}": Manoeuvre(
            float(np.clip(manoeuvre.time_s + offset_s, 0.0, arc_s - 1e-3)),
            half,
            manoeuvre.sigma_m_s,
        )
        for part, offset_s in (("early", -reach_s), ("late", reach_s))
    }
