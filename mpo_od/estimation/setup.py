"""What all the arcs of an estimation have in common."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from mpo_od.arcs.own_models import OwnModels
from mpo_od.arcs.physics import Physics, acting
from mpo_od.dynamics.forces.base import NonGravitationalForce
from mpo_od.dynamics.settings import FORCES
from mpo_od.environment.gravity_field import GravityField
from mpo_od.estimation.parameters.catalogue import estimator_offers
from mpo_od.estimation.settings import EstimationSettings
from mpo_od.modelling.model import Model, Offer, needed
from mpo_od.numerics.arrays import Array
from mpo_od.spacecraft.geometry import Sensors


@dataclass(frozen=True)
class Setup:
    """The models and the choices."""

    settings: EstimationSettings
    physics: Physics

    @cached_property
    def assumed(self) -> Physics:
        """Without what the estimator is told to ignore."""
        craft, ignores = self.physics.spacecraft, self.settings.ignores
        if craft.antenna is not None and ignores("antenna"):
            craft = craft.model_copy(update={"antenna": None})
        if craft.sensors is not None and self.settings.measured:
            plain = Sensors(positions_m=((0, 0, 0),) * 3)
            parts = {"positions_m": "sensor-positions", "axes": "sensor-axes"}
            kept = {
                key: vars(plain if ignores(part) else craft.sensors)[key]
                for key, part in parts.items()
            }
            craft = craft.model_copy(update={"sensors": Sensors.model_construct(**kept)})
        return replace(self.physics, spacecraft=craft)

    def offers(self) -> list[Offer]:
        return estimator_offers(self.assumed, self.settings.measured)

    @cached_property
    def models(self) -> list[Model]:
        """Those that act."""
        return needed(acting(self.offers(), "estimator"), self.settings.asked_for)

    def by_models(self) -> "Setup":
        """For a starting orbit where there are no readings."""
        return replace(
            self, settings=self.settings.model_copy(update={"non_gravitational": "models"})
        )

    def gravitational(self) -> "Setup":
        """Without the forces that an accelerometer would feel."""
        dynamics = self.physics.dynamics
        names = [
            name
            for name in dynamics.forces
            if not isinstance(FORCES[name](dynamics), NonGravitationalForce)
        ]
        own = OwnModels(
            one for one in self.physics.own if not isinstance(one, NonGravitationalForce)
        )
        physics = replace(
            self.physics, dynamics=dynamics.model_copy(update={"forces": names}), own=own
        )
        return replace(self.by_models(), physics=physics)


@dataclass(frozen=True)
class GlobalEstimate:
    """The present values of all that is not local to an arc."""

    gravity: GravityField
    """To the degree that is estimated."""
    values: Mapping[str, float] = field(default_factory=dict)
    noise_scales: Mapping[str, float] = field(default_factory=dict)
    """By `Series.group`: the estimated noise over the stated one."""
    start: GravityField | None = None
    """The field that was given. Its higher degrees, its frame and its tide stay as they are."""
    noise: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """By variance component: the mean of its logarithm over the arcs, and their scatter
    about it.
    """
    draw: Array | None = None
    """An error of GM and the coefficients, drawn from their covariance."""
    rough: bool = False
    """An earlier stage has found the field, so its errors still stand out of the residuals."""

    @cached_property
    def whole_field(self) -> GravityField:
        if self.start is None:
            return self.gravity
        whole = self.gravity.completed_by(self.start)
        table = whole.coefficients.copy()
        table[:, 1:2, :2] = self.start.to_degree(whole.degree).coefficients[
            :, 1:2, :2
        ]  # not estimated
        return replace(self.start, gm_m3_s2=whole.gm_m3_s2, coefficients=table, sigmas=None)
