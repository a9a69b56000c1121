"""Orbits and Mercury's gravity field from BepiColombo's Doppler and accelerometer data.

The names in `__all__` are the public API. Everything else may change between releases.
"""

from mpo_od.analysis.cruise import cruise_conjunction
from mpo_od.dynamics.manoeuvres import Pulse
from mpo_od.dynamics.trajectory import Trajectory
from mpo_od.environment.gravity_field import GravityField
from mpo_od.environment.time import Epoch
from mpo_od.errors import EstimationError, InputError, MpoOdError, PropagationError
from mpo_od.estimation.normals.equations import stack_normals
from mpo_od.estimation.normals.solver import solve_normals
from mpo_od.estimation.settings import Kaula
from mpo_od.estimation.solution import Solution
from mpo_od.formats.gravity.fields import read_field, write_field
from mpo_od.isa.search import find_events
from mpo_od.models import Correction, Force, ModelError, Observable, Parameter, check_partials
from mpo_od.runs.pipeline import RunResult, covariance, fit, run
from mpo_od.runs.propagation import propagate
from mpo_od.runs.store.hdf5 import PACKAGE_VERSION
from mpo_od.runs.store.normals_file import load_normals
from mpo_od.runs.store.solution_file import load_solution
from mpo_od.scenario.loading import load_scenario
from mpo_od.scenario.scenario import Scenario

__version__ = PACKAGE_VERSION

__all__ = [
    "Correction",
    "Epoch",
    "EstimationError",
    "Force",
    "GravityField",
    "InputError",
    "Kaula",
    "ModelError",
    "MpoOdError",
    "Observable",
    "Parameter",
    "PropagationError",
    "Pulse",
    "RunResult",
    "Scenario",
    "Solution",
    "Trajectory",
    "check_partials",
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
