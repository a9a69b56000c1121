"""An arc's starting orbit and attitude, from the ephemeris that a user gave."""

from dataclasses import dataclass, replace

from mpo_od.arcs.data import ArcData
from mpo_od.dynamics.trajectory import Trajectory
from mpo_od.environment.ephemeris import Ephemeris
from mpo_od.environment.gravity_field import GravityField
from mpo_od.estimation.arc.ephemeris_fit import fit_ephemeris
from mpo_od.estimation.setup import GlobalEstimate, Setup
from mpo_od.spacecraft.attitude import RecordedAttitude, attitude_by_law, sun_pointing


@dataclass(frozen=True)
class StartingOrbit:
    setup: Setup
    field: GravityField
    tolerance_m: float
    attitude_law: str
    """`nadir` or `sun`, for data that have no attitude."""
    sample_s: float

    def fit(self, data: ArcData) -> tuple[ArcData, Trajectory]:
        """The data with their first state, their attitude and the manoeuvres that were found."""
        span, estimate = data.span, GlobalEstimate(self.field)
        setup = self.setup if data.accelerometer else self.setup.by_models()
        times, ephemeris = (
            span.telemetry_times(self.sample_s),
            Ephemeris(span.epoch, span.duration_s),
        )
        if not data.has_attitude and self.attitude_law.lower() == "sun":
            data = replace(
                data, attitude=RecordedAttitude.from_matrices(times, sun_pointing(ephemeris, times))
            )
        if data.has_attitude:
            return fit_ephemeris(data, setup, estimate, self.tolerance_m)

        def nadir(orbit: Trajectory) -> RecordedAttitude:
            return attitude_by_law(self.attitude_law, ephemeris, orbit.states, times)

        # The nadir law needs an orbit, and a first orbit must do without the forces that need the
        # law.
        _, rough = fit_ephemeris(data, setup.gravitational(), estimate, 10 * self.tolerance_m)
        data, orbit = fit_ephemeris(
            replace(data, attitude=nadir(rough)), setup, estimate, self.tolerance_m
        )
        return replace(data, attitude=nadir(orbit)), orbit
