"""A force of one's own: inject a Yukawa term into Mercury's gravity, and get its strength back."""

import argparse
from pathlib import Path

import numpy as np

import mpo_od

INJECTED = 2e-5


class Yukawa(mpo_od.Force):
    """The potential −α (GM / r) exp(−r / λ), of strength α and range λ."""

    parameters = (mpo_od.Parameter("yukawa.strength", value=0.0, sigma=1e-3, scope="global"),)
    range_m = 1e6

    def acceleration(self, states, values):
        radii = np.linalg.norm(states.positions, axis=1, keepdims=True)
        reach = (1 + radii / self.range_m) * np.exp(-radii / self.range_m)
        pull = values["yukawa.strength"] * self.arc.field.gm_m3_s2 * reach
        return -pull * states.positions / radii**3


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    out = parser.parse_args().out

    # The scenario gets the model first, and may then name its parameters like any others.
    scenario = mpo_od.load_scenario("quick", models=[Yukawa()]).changed(
        {
            "arcs.days": 12,
            "truth": {"degree": 8, "offsets": {"yukawa.strength": INJECTED}},
            "estimation.degree": 8,
        }
    )
    summary = mpo_od.run(scenario, out=out).summary
    value, sigma = (summary[table]["yukawa.strength"] for table in ("value", "sigma"))
    print(f"Injected:  {INJECTED:.4e}")
    print(f"Recovered: {value:.4e} ± {sigma:.1e}, {(value - INJECTED) / sigma:+.1f} σ from it")
    print(f"Report:    {out / 'report.html'}")


if __name__ == "__main__":
    main()
