"""Does it matter whether the biases are estimated from the first iteration, later, or never?"""

import mpo_od

from study import print_table, start

base, out = start(__doc__, "quick")
held, free = {"iterations": 4, "biases": False}, {"iterations": 12}
cases = {
    "early": {"estimation.stages": [free]},
    "early-unconstrained": {"estimation.stages": [free], "estimation.priors.bias_m_s2": 1e-4},
    "late": {"estimation.stages": [held, free]},
    "late-unconstrained": {"estimation.stages": [held, free], "estimation.priors.bias_m_s2": 1e-4},
    "never": {"estimation.stages": [held | free]},
}
rows = {}
for name, changes in cases.items():
    result = mpo_od.run(base.changed(changes), out=out / name, report=False)
    summary = result.summary
    rows[name] = [
        summary["converged"],
        summary["iterations"],
        *summary["orbit_rms_m"].values(),
        result.assessment.spectra.true_error[10 - 2],
    ]
columns = ("Converged", "Iterations", "Radial (m)", "Along (m)", "Cross (m)", "Error at degree 10")
print_table("Biases", columns, rows)
