"""Do the errors of many seeded runs scatter as the covariance analysis says they will?"""

import numpy as np

import mpo_od

from shared import print_table, start

SEEDS = 20

base, out = start(__doc__, "quick")
base = base.changed({"truth.degree": 10, "estimation": {"degree": 10, "start_degree": 4}})
study = mpo_od.study(base, out=out, seeds=SEEDS)
rows = {row["quantity"]: [row["scatter"], row["sigma"]] for row in study.scatter}

# Whitening by the whole covariance tests the correlations as well as the sigmas.
nominal = mpo_od.load_solution(next(out.glob("members/*covariance"))).parameters
errors = np.transpose([run.solution.parameters.values - nominal.values for run in study.runs()])
whitened = np.linalg.solve(nominal.covariance_factor, errors)
rows["Field, whitened"] = [np.sqrt(np.mean(whitened**2)), 1.0]
print_table(f"RMS of {SEEDS} runs", ("True", "Formal"), rows)
