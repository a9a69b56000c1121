"""Tables 1 to 4 of HosseiniArani et al. (2025), with their strategy and with process noise."""

import numpy as np

import mpo_od

from shared import print_table, start

DIRECTIONS = ("Radial", "Along", "Cross")

realistic, out = start(__doc__, "year-realistic")
optimistic = realistic.changed({"accelerometer.noise_m_s2": 3e-9})
theirs = mpo_od.load_scenario("year-paper").estimation.model_dump()
without_biases = theirs | {"stages": [stage | {"biases": False} for stage in theirs["stages"]]}
scenarios = {
    "realistic": realistic,
    "optimistic": optimistic,
    "realistic-paper": realistic.changed({"estimation": theirs}),
    "optimistic-paper": optimistic.changed({"estimation": theirs}),
    "realistic-paper-no-biases": realistic.changed({"estimation": without_biases}),
}
results = {name: mpo_od.run(scenario, out=out / name) for name, scenario in scenarios.items()}

for title, key, scale in (
    ("Table 1: bias (nm/s²)", "bias_rms_m_s2", 1e9),
    ("Table 2: position (m)", "orbit_rms_m", 1),
    ("Table 3: velocity (mm/s)", "velocity_rms_m_s", 1e3),
):
    rows = {
        name: [scale * value for value in result.summary[key].values()]
        for name, result in results.items()
        if key in result.summary
    }
    print_table(title, DIRECTIONS, rows)

rows = {}
for name, result in results.items():
    arcs = result.assessment
    low = arcs.beta_earth_deg < 45
    for label, errors in (("m", arcs.orbit_error_m), ("mm/s", 1e3 * arcs.velocity_error_m_s)):
        squares = np.sum(errors**2, axis=1)
        parts = (squares[low], squares[~low], squares)
        rows[f"{name} ({label})"] = [np.sqrt(part.mean()) if len(part) else "–" for part in parts]
print_table("Table 4: all three axes", ("β-Earth < 45°", "β-Earth > 45°", "All"), rows)

rows = {
    name: [
        result.summary["gravity"]["resolved_degree"],
        *list(result.summary["true_over_formal"].values())[:2],
    ]
    for name, result in results.items()
}
print_table(
    "Field and truthfulness", ("Resolved degree", "True/formal, field", "True/formal, orbit"), rows
)
