"""The true orbit: one unbroken trajectory, produced an arc at a time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpo_od.constants import HOUR
from mpo_od.dynamics.forces.gravity import Gravity
from mpo_od.dynamics.model import DynamicsSettings, ForceContext, build_forces
from mpo_od.dynamics.propagator import Propagator, Pulse
from mpo_od.dynamics.trajectory import Trajectory
from mpo_od.environment.ephemeris import Ephemeris
from mpo_od.environment.gravity_field import GravityField
from mpo_od.environment.orbit import state_from_elements
from mpo_od.environment.rotation import ROTATION_PARAMETERS
from mpo_od.environment.time import Epoch
from mpo_od.environment.timeline import Timeline
from mpo_od.estimation.arc_data import ArcSpan
from mpo_od.estimation.global_parameters import turned
from mpo_od.estimation.parameters import LOVE_NUMBERS
from mpo_od.numerics.arrays import Array, orbital_axes, rotate
from mpo_od.simulation.draws import generator
from mpo_od.simulation.settings import MissionSettings, OrbitSettings
from mpo_od.spacecraft.attitude import Attitude, NadirAttitude
from mpo_od.spacecraft.plates import Spacecraft


@dataclass(frozen=True)
class TrueArc:
    span: ArcSpan
    trajectory: Trajectory
    attitude: Attitude
    desaturations: tuple[Pulse, ...]
    world: "World"

    def attitude_at(self, times: Array) -> Array:
        return self.attitude.body_to_icrf(self.trajectory.states(times))


@dataclass(frozen=True)
class World:
    mission: MissionSettings
    dynamics: DynamicsSettings
    spacecraft: Spacecraft
    field: GravityField
    """With the rotation and k2 that the estimator starts from."""
    timeline: Timeline

    @property
    def start(self) -> Epoch:
        return self.timeline.start

    @cached_property
    def true_field(self) -> GravityField:
        nominal = zip(ROTATION_PARAMETERS, self.field.rotation.parameter_values(), strict=True)
        values = {
            name: value + self.mission.truth.offsets.get(name, 0.0) for name, value in nominal
        }
        return turned(self.field, values, self.timeline.reference)

    def first_state(self) -> Array:
        """The state at `start`, propagated from the epoch of the elements."""
        epoch = Epoch.parse(self.mission.orbit.epoch)
        state = state_at_epoch(self.mission.orbit, self.field)
        if self.start - epoch <= 0:
            return state
        return self._fly(epoch, self.start - epoch, state, ())[0].final_state()

    def fly_arc(self, span: ArcSpan, state: Array, attitude: Attitude | None = None) -> TrueArc:
        """By default the attitude is the nadir law."""
        # A first, rough orbit tells where the thrusters point, and is the guess for the true one.
        low_degree = Gravity(self.field.to_degree(min(self.field.degree, 12)), span.epoch)
        rough = Propagator([low_degree]).run(state, span.duration_s)
        pulses = self._desaturations(span, rough)
        trajectory, attitude = self._fly(
            span.epoch, span.duration_s, state, pulses, rough, attitude
        )
        return TrueArc(span, trajectory, attitude, pulses, self)

    def _fly(
        self,
        epoch: Epoch,
        duration_s: float,
        state: Array,
        pulses: tuple[Pulse, ...],
        guess: Trajectory | None = None,
        attitude: Attitude | None = None,
    ) -> tuple[Trajectory, Attitude]:
        ephemeris = Ephemeris(epoch, duration_s)
        attitude = attitude or NadirAttitude.facing_the_sun(ephemeris, state)
        k2 = self.dynamics.love_number(self.field)
        k2 += complex(*(self.mission.truth.offsets.get(name, 0.0) for name in LOVE_NUMBERS))
        context = ForceContext(ephemeris, self.true_field, k2, self.spacecraft, attitude)
        propagator = Propagator(build_forces(self.dynamics.forces, context), pulses)
        return propagator.run(state, duration_s, guess=guess), attitude

    def _desaturations(self, span: ArcSpan, orbit: Trajectory) -> tuple[Pulse, ...]:
        settings = self.mission.desaturations
        interval_s = settings.interval_h * HOUR
        next_s = settings.first_after_h * HOUR - (span.epoch - self.start)
        times = np.arange(
            next_s if next_s >= 0 else next_s % interval_s, span.duration_s, interval_s
        )
        draws = generator(self.mission.seed, span.index, "thrusters").uniform(
            -1, 1, (len(times), 3)
        )
        states = orbit.states(times)
        kicks = rotate(
            orbital_axes(states.positions, states.velocities), draws * settings.largest_m_s
        )
        return tuple(Pulse(float(time), kick) for time, kick in zip(times, kicks, strict=True))


def state_at_epoch(orbit: OrbitSettings, field: GravityField) -> Array:
    """The elements as a state in ICRF axes."""
    if orbit.state is not None:
        return np.array(orbit.state)
    angles = [orbit.inclination_deg, orbit.node_deg, orbit.periherm_deg, orbit.mean_anomaly_deg]
    state = state_from_elements(
        field.gm_m3_s2, 1e3 * orbit.semi_major_axis_km, orbit.eccentricity, *np.radians(angles)
    )
    equator = field.rotation.equator_to_icrf(Epoch.parse(orbit.epoch), np.zeros(1))[0]
    return (state.reshape(2, 3) @ equator.T).ravel()
