"""What a summary says of the Earth's orientation, and of the other files that were used."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from mpo_od.constants import EARTH_SPIN_RAD_S
from mpo_od.environment.earth_orientation import ArcOrientation


def with_earth(
    summary: dict[str, Any],
    arcs: Sequence[ArcOrientation],
    ancillary: Mapping[str, Sequence[str]],
    real: bool,
) -> dict[str, Any]:
    """In a simulation the truth shares the estimator's Earth, so a prediction does no harm."""
    summary = summary | ({"ancillary": ancillary} if ancillary else {})
    if not arcs:
        return summary
    worst = max(arcs, key=lambda arc: arc.error_m)
    summary["earth_orientation"] = {
        "arcs_by_source": dict(Counter(arc.source for arc in arcs)),
        "predicted_days": round(worst.predicted_days, 2),
        "error_m": worst.error_m,
    }
    served = {arc.source for arc in arcs}
    given = list(dict.fromkeys(ancillary.get("Earth orientation", ())))
    if given and served != set(given):
        counts = summary["earth_orientation"]["arcs_by_source"]
        idle = ", ".join(name for name in given if name not in served)
        text = (
            "The Earth's orientation is from "
            + ", ".join(f"{name} in {count} of {len(arcs)} arcs" for name, count in counts.items())
            + ": what is measured comes before what is predicted"
            + f". Not used: {idle}" * bool(idle)
        )
        summary["remarks"] = [*summary.get("remarks", ()), text]
        summary["ancillary"] = {**ancillary, "Earth orientation": sorted(served & set(given))}
    if real and worst.predicted_days > 0:
        rate_um_s = 1e6 * EARTH_SPIN_RAD_S * worst.error_m
        warning = (
            f"The Earth's orientation is a prediction, up to {worst.predicted_days:.3g} days past "
            "the last "
            f"measured day of {worst.source}. The stations may be {worst.error_m:.2g} m off, "
            "which is "
            f"{rate_um_s:.0f} µm/s of Doppler. Run `pip install --upgrade astropy-iers-data`, or "
            "give a newer "
            "finals2000A or binary PCK with --kernels, and fit again."
        )
        summary["warnings"] = [*summary.get("warnings", ()), warning]
    return summary
