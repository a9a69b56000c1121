"""Orbits and Mercury's gravity field from BepiColombo's Doppler and accelerometer data.

The names in `__all__` are the public API. Everything else may change between releases.
"""

from mpo_od.analysis.cruise import cruise_conjunction
from mpo_od.campaign.isa_events import find_events
from mpo_od.campaign.pipeline import RunResult, covariance, fit, run
from mpo_od.campaign.propagation import propagate
from mpo_od.campaign.scenario import Scenario, load_scenario
from mpo_od.dynamics.propagator import Pulse
from mpo_od.dynamics.trajectory import Trajectory
from mpo_od.environment.gravity_field import GravityField
from mpo_od.environment.time import Epoch
from mpo_od.errors import EstimationError, InputError, MpoOdError, PropagationError
from mpo_od.estimation.normals import stack_normals
from mpo_od.estimation.settings import Kaula
from mpo_od.estimation.solver import solve_normals
from mpo_od.formats.fields import read_field, write_field
from mpo_od.formats.hdf5 import PACKAGE_VERSION
from mpo_od.formats.normals_file import load_normals
from mpo_od.formats.solution_file import Solution, load_solution

__version__ = PACKAGE_VERSION

__all__ = [
    "Epoch",
    "EstimationError",
    "GravityField",
    "InputError",
    "Kaula",
    "MpoOdError",
    "PropagationError",
    "Pulse",
    "RunResult",
    "Scenario",
    "Solution",
    "Trajectory",
    "covariance",
    "cruise_conjunction",
    "find_events",
    "fit",
    "load_normals",
    "load_scenario",
    "load_solution",
    "propagate",
    "read_field",
    "run",
    "solve_normals",
    "stack_normals",
    "write_field",
]
