"""Does it matter whether the biases are estimated from the first iteration, later, or never?"""

import mpo_od

from shared import by_direction, print_study, start

base, out = start(__doc__, "quick")
held, free = {"iterations": 4, "biases": False}, {"iterations": 12}
cases = {
    "early": {"estimation.stages": [free]},
    "early-unconstrained": {"estimation.stages": [free], "estimation.priors.bias": 1e-4},
    "late": {"estimation.stages": [held, free]},
    "late-unconstrained": {"estimation.stages": [held, free], "estimation.priors.bias": 1e-4},
    "never": {"estimation.stages": [held | free]},
}
study = mpo_od.study(base, out=out, vary=list(cases.values()))
columns = {"Converged": "converged", "Iterations": "iterations"} | by_direction("orbit_rms_m")
print_study("Biases", cases, study, columns | {"Field, true/formal": "true_over_formal.gravity"})
