"""One arc's orbit and observations together, and what becomes of each of their parameters."""

from collections.abc import Mapping

from mpo_od.dynamics.trajectory import Trajectory
from mpo_od.errors import EstimationError
from mpo_od.estimation.arc_data import ArcData
from mpo_od.estimation.arc_dynamics import ArcDynamics
from mpo_od.estimation.arc_tracking import ArcTracking
from mpo_od.estimation.roles import Roles
from mpo_od.estimation.settings import Stage
from mpo_od.estimation.setup import GlobalEstimate, Setup
from mpo_od.tracking.observables import Computed

NO_DATA = "it has no tracking data"

_REUSE_M_PER_M_S = 2e6


class ArcModel:
    def __init__(self, data: ArcData, setup: Setup, stage: Stage, estimate: GlobalEstimate) -> None:
        if data.problem or data.observation_count == 0:
            raise EstimationError(data.problem or NO_DATA)
        self.data, self.setup, self.estimate = data, setup, estimate
        self.dynamics = ArcDynamics(data, setup, stage, estimate)
        self.tracking = ArcTracking(data, setup, estimate, self.dynamics.ephemeris)
        self.blind = self.tracking.during(self.dynamics.blind_spans)
        """The observations that the model cannot follow."""
        priors = self.dynamics.priors | self.tracking.priors
        self.roles = Roles.assign(priors, data.span.index, setup.settings)

    def start_values(self, earlier: Mapping[str, float]) -> dict[str, float]:
        """Every parameter's value: its last estimate if it has one, or else its prior's."""
        values = self.dynamics.nominal_values()
        values |= {name: value for name, (value, _) in self.tracking.priors.items()}
        values |= {name: earlier[name] for name in self.roles.local.names if name in earlier}
        for own_name, name in zip(self.roles.own_names, self.roles.stacked.names, strict=True):
            values[own_name] = self.estimate.values.get(name, values[own_name])
        return values

    def compute(
        self, trajectory: Trajectory, nearby: Computed | None = None, misfit: float = 1.0
    ) -> Computed:
        """The light times of `nearby` are kept if that is good enough for the `misfit`."""
        if nearby is not None:
            moved = nearby.moved_to(trajectory.positions)
            if self.is_exact_enough(moved, misfit):
                return moved
        return self.tracking.compute(trajectory.states)

    def is_exact_enough(self, computed: Computed, misfit: float) -> bool:
        """Whether keeping old light times errs by under 0.002 of a misfit, given in sigmas."""
        return bool(computed.moved_m < _REUSE_M_PER_M_S * misfit * self.tracking.sigmas.min())
