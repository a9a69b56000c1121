"""Do the errors of many seeded runs scatter as the covariance analysis says they will?"""

import numpy as np

import mpo_od

from study import print_table, start

SEEDS = 20

base, out = start(__doc__, "quick")
base = base.changed({"truth.degree": 10, "estimation": {"degree": 10, "start_degree": 4}})
formal = mpo_od.covariance(base, out=out / "formal", report=False)
nominal = formal.solution.parameters

whitened, summaries = [], []
for seed in range(SEEDS):
    result = mpo_od.run(base.changed({"seed": seed}), out=out / f"seed-{seed}", report=False)
    # Whitening by the whole covariance tests the correlations as well as the sigmas.
    error = result.solution.parameters.values - nominal.values
    whitened.append(np.linalg.solve(nominal.covariance_factor, error))
    summaries.append(result.summary)

rows = {"Field, whitened": [np.sqrt(np.mean(np.square(whitened))), 1.0]}
for label, key, scale in (("Orbit (m)", "orbit_rms_m", 1), ("Bias (nm/s²)", "bias_rms_m_s2", 1e9)):
    for direction, sigma in formal.summary[f"formal_{key}"].items():
        scatter = np.sqrt(np.mean([summary[key][direction] ** 2 for summary in summaries]))
        rows[f"{label}, {direction}"] = [scale * scatter, scale * sigma]
print_table(f"RMS of {SEEDS} runs", ("True", "Formal"), rows)
