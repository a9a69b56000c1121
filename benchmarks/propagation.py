"""One day at degree 50 with the transition matrix, good to 1 mm, against Orekit on one core.

Needs Java and the `benchmarks` extra. Orekit gets the loosest tolerance that is still good to 1 mm.
"""

import os
from dataclasses import replace

import jpype
import numpy as np
import orekit_jpype

import mpo_od
from mpo_od.numerics.blas import one_thread
from mpo_od.runs.steps.simulate import true_field
from mpo_od.simulation.world import state_at_epoch

from common import best_time, parser

DAY = 86_400.0


class Orekit:
    def __init__(self, field, epoch):
        orekit_jpype.initVM()
        self.java, self.epoch, self.field, self.callbacks = jpype.JPackage("org"), epoch, field, 0
        orekit = self.java.orekit
        self.start = orekit.time.AbsoluteDate.ARBITRARY_EPOCH
        self.inertial = orekit.frames.Frame.getRoot()
        # Orekit keeps samples of the rotation and shifts them, so the timed run never calls Python.
        rotation = orekit.frames.ShiftingTransformProvider(
            jpype.JProxy(orekit.frames.TransformProvider, {"getTransform": self._rotation}),
            orekit.utils.CartesianDerivativesFilter.USE_P,
            orekit.utils.AngularDerivativesFilter.USE_R,
            6,
            1800.0,
            10,
            30 * DAY,
            10 * DAY,
        )
        gravity = orekit.forces.gravity
        c, s = (
            [row[: n + 1].tolist() for n, row in enumerate(table)] for table in field.coefficients
        )
        matrix = jpype.JArray(jpype.JDouble, 2)
        harmonics = gravity.potential.GravityFieldFactory.getNormalizedProvider(
            field.radius_m,
            field.gm_m3_s2,
            gravity.potential.TideSystem.TIDE_FREE,
            matrix(c),
            matrix(s),
        )
        body = orekit.frames.Frame(self.inertial, rotation, "Mercury")
        self.force = gravity.HolmesFeatherstoneAttractionModel(body, harmonics)

    def _rotation(self, date):
        self.callbacks += 1
        time = np.array([date.durationFrom(self.start)])
        matrix = self.field.rotation.body_to_icrf(self.epoch, time)[0].T.tolist()
        geometry = self.java.hipparchus.geometry.euclidean.threed
        return self.java.orekit.frames.Transform(
            date, geometry.Rotation(jpype.JArray(jpype.JDouble, 2)(matrix), 1e-10)
        )

    def propagate(self, state, tolerance_m):
        orekit, hipparchus = self.java.orekit, self.java.hipparchus
        vector = hipparchus.geometry.euclidean.threed.Vector3D
        motion = orekit.utils.PVCoordinates(vector(*state[:3]), vector(*state[3:]))
        orbit = orekit.orbits.CartesianOrbit(motion, self.inertial, self.start, self.field.gm_m3_s2)
        kind = orekit.orbits.OrbitType.CARTESIAN
        tolerances = orekit.propagation.numerical.NumericalPropagator.tolerances(
            tolerance_m, orbit, kind
        )
        integrator = hipparchus.ode.nonstiff.DormandPrince853Integrator(1e-3, 1000.0, *tolerances)
        propagator = orekit.propagation.numerical.NumericalPropagator(integrator)
        propagator.setOrbitType(kind)
        propagator.addForceModel(self.force)
        propagator.setInitialState(orekit.propagation.SpacecraftState(orbit))
        harvester = propagator.setupMatricesComputation("transition", None, None)
        final = propagator.propagate(self.start.shiftedBy(DAY))
        return np.array(final.getPosition().toArray()), np.array(
            harvester.getStateTransitionMatrix(final).getData()
        )


def main():
    scenario = mpo_od.load_scenario("year-realistic").changed(
        {"truth.field": parser(__doc__).parse_args().field}
    )
    field, epoch = true_field(scenario), scenario.start
    state = state_at_epoch(scenario.orbit, field)
    orekit = Orekit(field, epoch)
    exact, exact_matrix = orekit.propagate(state, 1e-9)
    ladder = 10 ** np.arange(-3, -8, -0.25)
    tolerance = next(
        t for t in ladder if np.linalg.norm(orekit.propagate(state, t)[0] - exact) < 1e-3
    )

    def ours():
        # A new field each time, so that preparing its tables is timed too.
        orbit = mpo_od.propagate(state, epoch, DAY, replace(field), transition=True)
        return orbit.final_state()[:3], orbit.transition([DAY])[0]

    def theirs():
        return orekit.propagate(state, tolerance)

    best_time(theirs, 10)  # let Java's compiler finish before it has to share one core
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    orekit.callbacks, seconds = 0, {}
    with one_thread():
        for name, job in (("Orekit", theirs), ("mpo-od", ours)):
            seconds[name], (position, matrix) = best_time(job, 10), job()
            print(
                f"{name}: {1e3 * seconds[name]:.1f} ms, position "
                f"{1e3 * np.linalg.norm(position - exact):.3f} mm "
                f"and transition matrix {np.abs(matrix / exact_matrix - 1).max():.1e} from "
                "Orekit's tightest run"
            )
    print(f"Calls from Java into Python while timing: {orekit.callbacks}")
    print(f"mpo-od is {seconds['Orekit'] / seconds['mpo-od']:.1f} times as fast")


if __name__ == "__main__":
    main()
