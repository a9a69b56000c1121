"""What each of ISA's errors costs when the estimator ignores it. The data stay the same."""

import mpo_od

from shared import by_direction, print_study, start

full, out = start(__doc__, "isa")


def without(*terms):
    return {"estimation.solve_for": [one for one in full.estimation.solve_for if one not in terms]}


cases = {"nothing": {}}
cases |= {term: without(term) for term in full.estimation.solve_for}
for part in ("spectrum", "sensor-axes", "sensor-positions", "antenna"):
    cases[part] = {"estimation.ignore": [part]}

study = mpo_od.study(full, out=out, vary=list(cases.values()))
ratios = {f"True/formal, {key}": f"true_over_formal.{key}" for key in ("gravity", "orbit", "bias")}
print_study("Ignored", cases, study, by_direction("orbit_rms_m") | ratios)
