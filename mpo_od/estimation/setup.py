"""What all the arcs of an estimation have in common."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from mpo_od.dynamics.model import DynamicsSettings
from mpo_od.environment.gravity_field import GravityField
from mpo_od.environment.timeline import Timeline
from mpo_od.estimation.settings import EstimationSettings
from mpo_od.spacecraft.plates import Spacecraft
from mpo_od.tracking.network import EarthSettings


@dataclass(frozen=True)
class Setup:
    """The models and the choices."""

    settings: EstimationSettings
    dynamics: DynamicsSettings
    spacecraft: Spacecraft
    earth: EarthSettings
    timeline: Timeline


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
