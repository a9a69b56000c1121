"""A noise of one's own: multipath from Mercury's surface, while the signal grazes the limb."""

import argparse
from pathlib import Path

import numpy as np

import mpo_od


class Multipath(mpo_od.Noise):
    """White Doppler noise that fades with the signal's height above the limb."""

    acts_on = {"kind": "doppler"}  # noqa: RUF012
    size = 1e-4  # m/s, at the limb
    learn = "run"
    reach_m = 3e5

    def shape(self, states):
        ephemeris = self.arc.ephemeris
        to_earth = ephemeris.earth.position(states.times) - ephemeris.mercury.position(states.times)
        to_earth /= np.linalg.norm(to_earth, axis=1, keepdims=True)
        behind = np.minimum(np.sum(states.positions * to_earth, axis=1, keepdims=True), 0)
        nearest = np.linalg.norm(states.positions - behind * to_earth, axis=1)
        return np.exp(-(nearest - self.arc.field.radius_m) / self.reach_m)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    out = parser.parse_args().out

    scenario = mpo_od.load_scenario("quick").changed(
        {"arcs.days": 8, "truth.degree": 8, "estimation": {"degree": 8, "omitted_degrees": 0}}
    )
    for name, acts_in in (("ignored", "truth"), ("modelled", "both")):
        noise = Multipath()
        noise.acts_in = acts_in
        summary = mpo_od.run(scenario, models=[noise], out=out / name).summary
        print(
            f"{name}: variance factor {summary['variance_factor']:.2f}, "
            f"{summary['doppler']['rejected_share']:.1%} rejected, the field's true errors are "
            f"{summary['true_over_formal']['gravity']:.2f} of the formal ones"
        )
    learned = summary["learned_noise"]["Multipath"]["median"]
    print(f"Learned size: {1e6 * learned:.0f} µm/s, of {1e6 * Multipath.size:.0f} drawn")


if __name__ == "__main__":
    main()
