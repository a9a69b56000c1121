"""What the year gains when arcs end at solar conjunctions, and when each is tied to the next."""

import mpo_od

from shared import by_direction, print_study, start

base, out = start(__doc__, "year-realistic")
cases = {
    "midnight": {"arcs.end_at_conjunctions": False},
    "realistic": {},
    "tied": {"estimation.ties": {}},
}
study = mpo_od.study(base, out=out, vary=list(cases.values()))
ratios = {f"True/formal, {key}": f"true_over_formal.{key}" for key in ("gravity", "orbit", "bias")}
print_study("Arcs", cases, study, {"Used": "arcs.used"} | by_direction("orbit_rms_m") | ratios)
