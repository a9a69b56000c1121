"""Days that a solution has not seen, fitted with its field held and with a published one.

A run of `messenger-gravity` also solves each half of its arcs. The first half's field is tried on
ten days from the middle of some tasks of the second half, so a month from any day that it has seen.
"""

import argparse
from pathlib import Path

import mpo_od
from mpo_od.runs.store.directory import RunDirectory

from shared import print_table

DAYS, STRETCHES = 10, 6

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("run", type=Path, help="the run directory")
parser.add_argument("published", type=Path)
parser.add_argument("--out", type=Path, required=True)
parser.add_argument("--preset", default="messenger-orbits")
arguments = parser.parse_args()

run = RunDirectory(arguments.run)
whole, rows = run.scenario, {}
fields = {"ours": run.half_normals(0).with_name("field-0.gfc"), "published": arguments.published}
unseen = whole.tasks()[1::2]
for task in unseen[1 :: max(len(unseen) // STRETCHES, 1)]:
    start = whole.spans()[task[len(task) // 2]].epoch.isoformat()[:10]
    scenario = mpo_od.load_scenario(arguments.preset).changed(
        {"arcs.start": start, "arcs.days": DAYS, "files.ancillary": whole.files.ancillary}
    )
    files = {"tracking": whole.files.tracking, "orbit": whole.files.orbit, "report": False}
    ours, theirs = (
        mpo_od.fit(scenario, field=field, out=arguments.out / start / name, **files).summary
        for name, field in fields.items()
    )
    rows[start] = [
        *(1e3 * one["doppler"]["rms_m_s"] for one in (ours, theirs)),
        ours["doppler"]["rms_m_s"] / theirs["doppler"]["rms_m_s"],
        *(100 * one["doppler"]["rejected_share"] for one in (ours, theirs)),
    ]
print_table("From", ("Ours (mm/s)", "Published", "Ratio", "Rejected: ours (%)", "Published"), rows)
