"""An observable of one's own: what laser altimetry, as BELA gives it, does to the orbit."""

import argparse
from pathlib import Path

import numpy as np

import mpo_od


class Altimetry(mpo_od.Observable):
    """The height above a known surface, straight down, and a bias of the instrument."""

    kind, unit = "altimetry", "m"
    sigma, interval_s = 1.0, 30.0
    parameters = (mpo_od.Parameter("altimetry.bias", sigma=0.5, scope="global", unit="m"),)

    # A made-up relief of plane waves, 250 to 600 km long, with slopes of about 1.5°
    waves = np.array([[25.0, 7, -11], [-9, 38, 14], [12, -17, 55], [31, 29, 26]])
    amplitudes_m = np.array([1200.0, 900, 600, 700])

    def compute(self, states, values):
        to_icrf = self.arc.mercury_to_icrf(states.times, values)
        fixed = np.einsum("tji,tj->ti", to_icrf, states.positions)
        radii = np.linalg.norm(fixed, axis=1)
        relief_m = np.sin(fixed / radii[:, None] @ self.waves.T) @ self.amplitudes_m
        return radii - (2439.4e3 + relief_m) + values["altimetry.bias"]

    def visible(self, states):
        """The laser's echo is lost above about 1000 km."""
        return np.linalg.norm(states.positions, axis=1) < 3440e3


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    out = parser.parse_args().out

    radio = mpo_od.load_scenario("quick").changed(
        {"arcs.days": 12, "truth.degree": 8, "estimation.degree": 8}
    )
    both = radio.with_models([Altimetry()]).changed({"truth.offsets": {"altimetry.bias": 0.3}})
    print("Orbit error (sigma) in m   radial          along-track     cross-track")
    for name, scenario in (("doppler", radio), ("with-altimetry", both)):
        summary = mpo_od.run(scenario, out=out / name, report=scenario is both).summary
        errors, sigmas = summary["orbit_rms_m"], summary["formal_orbit_rms_m"]
        cells = (f"{errors[way]:.3f} ({sigmas[way]:.3f})" for way in errors)
        print(f"{name:<26}", *(f"{cell:<15}" for cell in cells))
    bias, sigma = (summary[table]["altimetry.bias"] for table in ("value", "sigma"))
    print(f"The altimeter's bias of 0.3 m comes back as {bias:.2f} ± {sigma:.2f} m.")


if __name__ == "__main__":
    main()
