"""A simulated second Venus swing-by with the event of Magnafico et al., and the search for it.

The files that this writes are made up from the paper's figures. They are not flight data.
"""

import argparse
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import spiceypy

import mpo_od

GM, CLOSEST_M, SPEED_M_S = 3.2486e14, 6051e3 + 550e3, 12.8e3
CLOSEST_APPROACH = datetime(2021, 8, 10, 13, 51, 54)
PEAK_M_S2, DELTA_V_M_S, POINT_M = 3.5e-6, 5.8e-4, np.array([0.0235, -2.1841, -1.7233])
MASS_KG = 3991.0
# The paper does not give these. The body's axes are held along the ICRF's.
VERTEX_M, MOMENTS_KG_M2 = np.array([0.2, -0.5, -1.1]), np.array([11e3, 16e3, 10e3])


def pull(positions):
    return -GM * positions / np.linalg.norm(positions, axis=-1, keepdims=True) ** 3


def simulate(folder, seed=0):
    """Write the files, and give the arguments with which to search them."""
    rng, times = np.random.default_rng(seed), np.arange(-3600.0, 3601.0)
    closest = [0, 0.8 * CLOSEST_M, 0.6 * CLOSEST_M, SPEED_M_S, 0, 0]
    states = np.array([spiceypy.prop2b(GM, closest, time) for time in times])
    centre = states[:, :3]
    duration_s = 2 * DELTA_V_M_S / PEAK_M_S2
    shape = np.cos(np.pi * np.clip((times + 30) / duration_s, -0.5, 0.5)) ** 2
    event = PEAK_M_S2 * np.outer(shape, [0, 1, 0])
    errors = np.array([2e-6, -5e-6, 1e-6]) + np.outer(times, [3e-11, -1e-11, 2e-11])
    readings = event - (pull(centre + VERTEX_M) - pull(centre)) + errors
    # Six masses of 1 kg with the spacecraft's moments of inertia feel the gradient's torque.
    arms = np.diag(np.sqrt((MOMENTS_KG_M2.sum() / 2 - MOMENTS_KG_M2) / 2))
    torques = sum(np.cross(arm, pull(centre + arm) - pull(centre)) for arm in (*arms, *-arms))
    torques += MASS_KG * np.cross(POINT_M, event)

    dates = [(CLOSEST_APPROACH + timedelta(seconds=time)).isoformat() for time in times]
    folder.mkdir(parents=True, exist_ok=True)

    def write(name, heading, table, separator=",", every=1):
        rows = [
            separator.join([date, *map(str, row)]) for date, row in zip(dates, table, strict=True)
        ]
        (folder / name).write_text("\n".join([heading, *rows[::every], ""]))
        return folder / name

    names = "OBJECT_NAME = MCS\nOBJECT_ID = 2018-080A\nCENTER_NAME = VENUS\nREF_FRAME = ICRF"
    header = f"CCSDS_OEM_VERS = 2.0\nCREATION_DATE = {dates[0]}\nORIGINATOR = SIMULATION\n"
    header += f"META_START\n{names}\nTIME_SYSTEM = UTC\nSTART_TIME = {dates[0]}\n"
    craft = f"vertex_m = {VERTEX_M.tolist()}\nquaternion = [0, 0, 0, 1]\nmass_kg = {MASS_KG}\n"
    (folder / "craft.toml").write_text(
        f"{craft}inertia_kg_m2 = {np.diag(MOMENTS_KG_M2).tolist()}\n"
    )
    return {
        "readings": write("isa.csv", "time,ax,ay,az", rng.normal(readings, 1e-8)),
        "torques": write("wheels.csv", "time,tx,ty,tz", rng.normal(torques, 5e-4)),
        "orbit": write(
            "orbit.oem", f"{header}STOP_TIME = {dates[-1]}\nMETA_STOP", states / 1e3, " ", 30
        ),
        "spacecraft": folder / "craft.toml",
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    out = parser.parse_args().out
    for event in mpo_od.find_events(**simulate(out), out=out / "events")["events"]:
        print(*(f"{key}: {value}" for key, value in event.items()), sep="\n")
