"""Formal errors against the length of an arc. A longer arc also assumes a steadier bias."""

import mpo_od

from shared import by_direction, print_study, start

base, out = start(__doc__, "quick")
hours = (12, 24, 48, 120)
study = mpo_od.study(base, out=out, vary={"arcs.length_h": hours}, covariance=True)
print_study("Arc (h)", hours, study, by_direction("formal_orbit_rms_m") | {"C20": "sigma.C20"})
