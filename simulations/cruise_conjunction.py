"""γ from the six thrust-free conjunctions of the cruise, against the Sun's unsteadiness."""

import math

import numpy as np

import mpo_od

from shared import print_table

DATES = (
    "2021-03-18",
    "2022-02-05",
    "2022-07-14",
    "2023-02-05",
    "2023-06-30",
    "2023-12-16",
)  # Iess, Table 4
# ACRIM's spectrum is flat beyond a week, and falls as 1/f² from there to 12 h (Fröhlich 1987).
MEMORY_DAYS = 7 / (2 * math.pi)


def joined(**choices):
    """The conjunctions share only γ, so each counts with the weight that its fit claims."""
    each = [mpo_od.cruise_conjunction(date, memory_days=MEMORY_DAYS, **choices) for date in DATES]
    best, real, claimed = np.array(
        [(one.sigma_gamma, one.sigma_gamma_ignored, one.sigma_gamma_claimed) for one in each]
    ).T
    weights = claimed**-2 / np.sum(claimed**-2)
    return [np.sum(best**-2) ** -0.5, np.linalg.norm(weights * real), np.sum(claimed**-2) ** -0.5]


rows = {
    f"{100 * share:g} %, at {distance_au} AU": joined(
        irradiance_share=share, distance_au=distance_au
    )
    for distance_au in (0.35, 0.7)
    for share in (0, 1e-5, 1e-4, 1e-3)
}
print_table(
    "Irradiance RMS",
    ("σ(γ), irradiance estimated", "Error if it is ignored", "What that fit claims"),
    rows,
)
