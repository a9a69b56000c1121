"""The relativity experiment against Table 5 of Iess et al. (2021), and what descoping does to it.

Descoping holds the Earth's barycentric place at one epoch. η moves the Sun about the barycentre,
so its sigma depends on how much of that motion then lies along the line from the Sun to the Earth.
"""

import mpo_od

from shared import print_table, start

YEAR_S = 365.25 * 86_400
TABLE_5 = {
    "ppn.gamma": 1.1e-6,
    "ppn.beta": 1.0e-6,
    "sun.j2": 5.5e-10,
    "ppn.eta": 3.0e-6,
    "ppn.alpha1": 6.1e-7,
    "ppn.alpha2": 1.3e-7,
    "sun.GM": 5.3e7,
    "sun.GM_rate": 2.8e-14 / YEAR_S,
}
SUMMARY_KEYS = ("gamma", "beta", "sun_j2", "eta", "alpha1", "alpha2", "sun_gm", "zeta")
# They obey the Nordtvedt relation, which the preset assumes.
OFFSETS = {
    "ppn.gamma": 3e-5,
    "ppn.beta": 2e-4,
    "ppn.alpha1": 2e-5,
    "ppn.alpha2": 6e-6,
    "ppn.eta": 4 * 2e-4 - 3e-5 - 2e-5 + 2 / 3 * 6e-6,
    "sun.j2": 3e-8,
    "sun.GM": 2e9,
    "sun.GM_rate": 1e-12 / YEAR_S,
    "mercury.x": 20.0,
}

scenario, out = start(__doc__, "relativity")
descoped = {
    "kaula": scenario.estimation.kaula,
    "fixed": scenario.estimation.fixed,
    "nordtvedt": True,
}


def normals_of(name, changes):
    result = mpo_od.covariance(scenario.changed(changes), out=out / name, report=name == "preset")
    return mpo_od.load_normals(result.directory)


def sigmas(normals, **choices):
    solution = mpo_od.solve_normals(normals, **descoped | choices)
    return [solution.sigma(name) for name in TABLE_5]


def errors_in_sigmas(name, changes):
    changed = scenario.changed({"truth.offsets": OFFSETS, **changes})
    summary = mpo_od.run(changed, out=out / name, report=False).summary
    return [summary["true_error"][key] / summary["sigma"][key] for key in SUMMARY_KEYS]


preset = normals_of("preset", {})
in_line = normals_of("in-line", {"estimation.reference_epoch": "2026-06-01"})
biased = normals_of(
    "biased",
    {"estimation.consider": {"range_bias": 0.1}, "estimation.time_basis.range_bias": "constant"},
)
rows = {
    "Table 5, nominal": TABLE_5.values(),
    "Descoped at mid-mission": sigmas(preset),
    "Descoped on 1 June": sigmas(in_line),
    "Not descoped, mid-mission": sigmas(preset, fixed=[]),
    "Not descoped, 1 June": sigmas(in_line, fixed=[]),
    "Without the Nordtvedt relation": sigmas(preset, nordtvedt=False),
    "A range bias estimated": sigmas(biased),
    "A range bias of 10 cm considered": sigmas(biased, consider={"range_bias": 0.1}),
}
print_table("Sigmas (SI)", list(TABLE_5), rows)

rows = {
    "Injected": [
        OFFSETS[name] / sigma for name, sigma in zip(TABLE_5, sigmas(preset), strict=True)
    ],
    "Error with no noise": errors_in_sigmas("no-noise", {"truth.errors": []}),
}
for seed in range(1, 5):
    rows[f"Error with seed {seed}"] = errors_in_sigmas(f"seed-{seed}", {"seed": seed})
print_table("Closed loop, in sigmas", list(TABLE_5), rows)
