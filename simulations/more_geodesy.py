"""The MORE geodesy experiment against section 10.2 of Iess et al. (2021), and as a closed loop."""

import numpy as np

import mpo_od

from shared import print_table, start

ARCMINUTE, ARCSECOND = np.radians(1 / 60), np.radians(1 / 3600)
TABLE_6 = {
    "C20": 4.2e-11,
    "C21": 2.1e-11,
    "S21": 1.9e-11,
    "C22": 4.7e-11,
    "S22": 4.7e-11,
    "k2_real": 1.9e-4,
    "k2_imag": 2.6e-4,
    "pole_ra": 0.0029 * ARCMINUTE,
    "pole_dec": 0.0013 * ARCMINUTE,
    "obliquity": 0.0011 * ARCMINUTE,
    "libration": 0.13 * ARCSECOND,
}
OFFSETS = {
    "tide.k2_real": 0.05,
    "tide.k2_imag": -0.02,
    "rotation.pole_ra": 0.3 * ARCMINUTE,
    "rotation.pole_dec": -0.2 * ARCMINUTE,
    "rotation.libration": 5 * ARCSECOND,
}

scenario, out = start(__doc__, "more")
analysis = mpo_od.covariance(scenario, out=out / "covariance")
formal, maps = analysis.summary, analysis.assessment.maps
loop = mpo_od.run(scenario.changed({"truth.offsets": OFFSETS}), out=out / "closed-loop").summary
rows = {
    key: [
        formal["sigma"][key],
        float(theirs),
        formal["sigma"][key] / theirs,
        loop["true_error"][key] / loop["sigma"][key],
    ]
    for key, theirs in TABLE_6.items()
}
print_table("Parameter", ("Sigma", "Table 6", "Ratio", "Closed loop: error in sigmas"), rows)
print(f"\nThe field is resolved to degree {formal['gravity']['resolved_degree']}.")

latitudes = np.linspace(90, -90, len(maps.uncertainty_mgal))
rows = {}
for south in range(60, -91, -30):
    band = (latitudes >= south) & (latitudes <= south + 30)
    errors = maps.uncertainty_mgal[band]
    rows[f"{south}° to {south + 30}°"] = [
        errors.mean(),
        errors.max(),
        maps.degree_strength[band].mean(),
    ]
print_table("Latitude", ("Mean anomaly sigma (mGal)", "Largest", "Mean degree strength"), rows)
