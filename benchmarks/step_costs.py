"""What each step of `year-realistic` costs on one core: the inputs to an estimate for a cluster."""

import resource
import tempfile
import time
from pathlib import Path

from threadpoolctl import threadpool_limits

import mpo_od
from mpo_od.runs.jobs import simulation_job
from mpo_od.runs.progress import silent
from mpo_od.runs.steps import single_steps
from mpo_od.runs.steps.simulate import true_field
from mpo_od.runs.store.work import latest_sweep
from mpo_od.simulation.world import World

from common import best_time, parser
from whole_run import warm_up

ARCS, TASKS = 8, 2


def seconds(step, *arguments):
    started = time.perf_counter()
    step(*arguments)
    return time.perf_counter() - started


def flight_seconds(scenario):
    """The part of the simulation that workers cannot share: each arc starts where one ended."""
    field = true_field(scenario)
    world = World(scenario, scenario.physics(), field)
    span, state = scenario.spans()[0], world.first_state()
    return best_time(lambda: world.fly_arc(span, state, None))


def measure(scenario, out):
    run = single_steps.prepare(simulation_job("run", scenario, None), out)
    print(f"Simulation: {seconds(single_steps.simulate_stage, run, 1, silent) / ARCS:.2f} s an arc")
    print(f"Of that, the true orbit: {flight_seconds(scenario):.2f} s")
    while not run.is_solved():
        folder = latest_sweep(run)
        arcs_s = seconds(single_steps.normals_stage, run, None, 1, silent)
        files = [folder.normals(task) for task in range(TASKS)]
        megabytes = files[0].stat().st_size / 1e6
        stack_s = seconds(mpo_od.stack_normals, map(mpo_od.load_normals, files * 4)) / (4 * TASKS)
        print(
            f"Pass {folder.number}: {arcs_s / ARCS:.2f} s an arc; a task's file has "
            f"{megabytes:.1f} MB and is added in {stack_s:.3f} s; "
            f"the driver takes {seconds(single_steps.solve_stage, run):.1f} s"
        )
    print(f"Report: {seconds(single_steps.report_stage, run):.1f} s")
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")


def main():
    options = parser(__doc__)
    options.add_argument("--degree", type=int, default=50)
    arguments = options.parse_args()
    scenario = mpo_od.load_scenario("year-realistic").changed(
        {
            "truth": {"field": arguments.field, "degree": arguments.degree},
            "estimation.degree": arguments.degree,
            "arcs.days": ARCS,
            "execution.arcs_per_task": ARCS // TASKS,
        }
    )
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        warm_up(scratch)
        measure(scenario, Path(scratch) / "run")


if __name__ == "__main__":
    main()
