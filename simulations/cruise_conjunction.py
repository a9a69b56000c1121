"""γ from 14 days about a superior conjunction in cruise, against the Sun's unsteadiness."""

import math

import mpo_od

from study import print_table

cases = {f"{100 * share:g} %": {"irradiance_share": share} for share in (0, 1e-5, 1e-4, 3e-4, 1e-3)}
cases["0.03 %, Doppler alone"] = {"range_m": math.inf}
cases["0.03 %, at 0.7 AU"] = {"distance_au": 0.7}
rows = {}
for name, choices in cases.items():
    result = mpo_od.cruise_conjunction(**choices)
    rows[name] = [result.sigma_gamma, result.sigma_gamma_ignored, result.sigma_gamma_claimed]
print_table(
    "Irradiance RMS",
    ("σ(γ), irradiance estimated", "Error if it is ignored", "What that fit claims"),
    rows,
)
