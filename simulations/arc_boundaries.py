"""What the year gains when arcs end at solar conjunctions, and when each is tied to the next."""

import mpo_od

from shared import print_table, start

base, out = start(__doc__, "year-realistic")
cases = {
    "midnight": {"arcs.end_at_conjunctions": False},
    "realistic": {},
    "tied": {"estimation.ties": {}},
}
rows = {}
for name, changes in cases.items():
    summary = mpo_od.run(base.changed(changes), out=out / name).summary
    rows[name] = [
        summary["arcs"]["used"],
        *summary["orbit_rms_m"].values(),
        *summary["true_over_formal"].values(),
    ]
errors = ("Radial (m)", "Along (m)", "Cross (m)")
print_table("Arcs", ("Used", *errors, "True/formal: field", "orbit", "bias"), rows)
