"""Formal errors against the length of an arc. A longer arc also assumes a steadier bias."""

import mpo_od

from study import print_table, start

base, out = start(__doc__, "quick")
rows = {}
for hours in (12, 24, 48, 120):
    scenario = base.changed({"arcs.length_h": hours})
    result = mpo_od.covariance(scenario, out=out / f"{hours}h", report=False)
    errors = result.assessment.spectra.formal_error
    rows[f"{hours} h"] = [
        *result.summary["formal_orbit_rms_m"].values(),
        errors[2 - 2],
        errors[10 - 2],
    ]
print_table("Arc", ("Radial (m)", "Along (m)", "Cross (m)", "Degree 2", "Degree 10"), rows)
