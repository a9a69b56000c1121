"""All the models that an estimator may have: the shared ones, and those of its own."""

from functools import cache

from mpo_od.arcs.physics import Physics
from mpo_od.constants import DAY
from mpo_od.dynamics.accelerometer.forces import (
    CALIBRATION,
    ColouredNoise,
    GradientAtSensors,
    Measured,
)
from mpo_od.dynamics.forces.base import NonGravitationalForce
from mpo_od.dynamics.forces.empirical import Empirical
from mpo_od.dynamics.manoeuvres import FirstState, Manoeuvres
from mpo_od.dynamics.settings import DynamicsSettings
from mpo_od.environment.time import Epoch
from mpo_od.environment.timeline import Timeline
from mpo_od.modelling.model import Offer, parameters_of
from mpo_od.modelling.parameters import Parameter
from mpo_od.spacecraft.plates import Spacecraft
from mpo_od.tracking.ground import EarthSettings


def estimator_offers(physics: Physics, measured: bool) -> list[Offer]:
    """`measured`: the accelerometer's readings take the place of the non-gravitational models."""
    by_models = 'set estimation.non_gravitational = "models"'
    by_readings = 'set estimation.non_gravitational = "accelerometer"'
    shared = (
        Offer(offer.model, by_models)
        if measured and isinstance(offer.model, NonGravitationalForce)
        else offer
        for offer in physics.offers()
    )
    sensors = measured and physics.spacecraft.sensors
    of_readings = Measured(), ColouredNoise(), *CALIBRATION
    return [
        Offer(FirstState()),
        Offer(Manoeuvres()),
        *shared,
        Offer.of(Empirical(), not measured, by_models),
        Offer.of(GradientAtSensors(), sensors, "give spacecraft.sensors"),
        *(Offer.of(model, measured, by_readings) for model in of_readings),
    ]


@cache
def built_in_parameters() -> tuple[Parameter, ...]:
    """As they are declared, whether or not their models act."""
    timeline = Timeline(Epoch(0), DAY, DAY, Epoch(0))
    physics = Physics(DynamicsSettings(), Spacecraft(), EarthSettings(), timeline)
    return tuple(parameters_of(offer.model for offer in estimator_offers(physics, True)))
