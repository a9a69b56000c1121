"""What each of ISA's errors costs when the estimator ignores it. The data stay the same."""

import mpo_od

from study import print_table, start

full, out = start(__doc__, "isa")


def without(*terms):
    also = [term for term in full.estimation.also if term not in terms]
    return {"estimation.also": also}


cases = {"nothing": {}}
cases |= {term: without(term) for term in full.estimation.also}
for part in ("spectrum", "sensor-axes", "sensor-positions", "antenna"):
    cases[part] = {"estimation.ignore": [part]}

rows = {}
for name, changes in cases.items():
    result = mpo_od.run(full.changed(changes), out=out / name, report=False)
    summary = result.summary
    rows[name] = [
        *summary["orbit_rms_m"].values(),
        result.assessment.spectra.true_error[10 - 2],
        *summary["true_over_formal"].values(),
        summary["variance_factor"],
    ]
errors = ("Radial (m)", "Along (m)", "Cross (m)", "Degree 10")
print_table("Ignored", (*errors, "True/formal: field", "orbit", "bias", "Variance factor"), rows)
