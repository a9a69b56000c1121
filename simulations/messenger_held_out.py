"""Days that a solution has not seen, fitted with its field held and with a published one.

A run of `messenger-gravity` also solves each half of its arcs. Ten days at a time are fitted with
the field of the half that does not have them. The published field has seen them, so they are also
fitted with the run's whole field, which has too.
"""

import argparse
from pathlib import Path

import numpy as np
import scipy

import mpo_od
from mpo_od.constants import DAY, MERCURY_RADIUS, SPEED_OF_LIGHT
from mpo_od.environment import kernels
from mpo_od.numerics.arrays import norm, rms
from mpo_od.runs.store.directory import RunDirectory

from shared import print_table

DAYS, LOW_M = 10, 200e3
# One stretch in each earlier year, and then the days before each time that the periherm was raised
STARTS = (
    *("2011-10-13", "2012-05-30", "2013-02-10"),
    *("2014-06-06", "2014-09-01", "2014-10-13", "2015-01-10", "2015-03-07", "2015-04-14"),
)


def unseen_field(run, start):
    """The halves take the tasks in turn."""
    spans, first = run.scenario.spans(), mpo_od.Epoch.parse(start)
    [half] = {
        number % 2
        for number, task in enumerate(run.scenario.tasks())
        for arc in task
        if -spans[arc].duration_s < spans[arc].epoch - first < DAYS * DAY
    }
    return run.half_normals(0).with_name(f"field-{1 - half}.gfc")


def counts_of(arc):
    """Rows of their residuals, their weights and the spacecraft's heights."""
    times, values, factors = np.hstack(
        [[one.end_times - one.counts_s / 2, one.values, one.factors] for one in arc.residuals]
    )
    apart = kernels.states(kernels.MERCURY, kernels.EARTH, arc.span.epoch, times)[:, :3]
    radius = scipy.interpolate.CubicSpline(arc.orbit.times, norm(arc.orbit.positions))
    heights_m = radius(times - norm(apart) / SPEED_OF_LIGHT) - MERCURY_RADIUS
    return np.array([values, factors, heights_m])


def figures(solutions):
    """Of the unseen, the whole and the published field, on the counts that all three fits keep."""
    shared = sorted(set.intersection(*(set(one.arc_numbers) for one in solutions)))
    values, factors, heights_m = np.stack(
        [np.hstack([counts_of(one.arc(k)) for k in shared]) for one in solutions], axis=1
    )
    kept, low = (factors > 0).all(axis=0), heights_m[0] < LOW_M
    row = [round(heights_m[0].min() / 1e3), rms(values[0, kept]) / rms(values[2, kept])]
    if not (kept & low).any():
        return row
    unseen, whole, published = (1e3 * rms(one[kept & low]) for one in values)
    return [*row, np.sum(kept & low), published, unseen / published, whole / published]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", type=Path, help="the run directory")
    parser.add_argument("published", type=Path)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--preset", default="messenger-orbits")
    arguments = parser.parse_args()
    run, rows = RunDirectory(arguments.run), {}
    given = run.scenario.files
    files = {"tracking": given.tracking, "orbit": given.orbit, "report": False}
    for start in STARTS:
        scenario = mpo_od.load_scenario(arguments.preset).changed(
            {"arcs.start": start, "arcs.days": DAYS, "files.ancillary": given.ancillary}
        )
        fields = {
            "ours": unseen_field(run, start),
            "whole": run.path / "field.gfc",
            "published": arguments.published,
        }
        fits = (
            mpo_od.fit(scenario, field=field, out=arguments.out / start / name, **files)
            for name, field in fields.items()
        )
        rows[start] = figures([one.solution for one in fits])
    of_low = ("Counts below 200 km", "Published (mm/s)", "Unseen over it", "Whole over it")
    print_table("From", ("Lowest (km)", "All counts: unseen over published", *of_low), rows)


if __name__ == "__main__":
    main()
