"""The figures of `summary.json`, in SI and radians. Keys that do not apply are left out."""

from typing import Any

import numpy as np

from mpo_od.analysis.assessment import Assessment
from mpo_od.numerics.arrays import Array

FORMAT_VERSION = 1
DIRECTIONS = ("radial", "along", "cross")

_SIGMA_KEYS = {
    "GM": "gravity.GM",
    "C20": "gravity.C.2.0",
    "C22": "gravity.C.2.2",
    "k2_real": "tide.k2_real",
}


def summarise(assessment: Assessment) -> dict[str, Any]:
    solution, spectra = assessment.solution, assessment.spectra
    parameters, used = solution.parameters, len(solution.arc_numbers)
    summary: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "mode": solution.provenance["mode"],
        "true_field": solution.provenance["true_field"]["name"],
        "arcs": {"total": used + len(solution.problems), "used": used},
        "doppler": {"count": int(assessment.observations.sum())},
        "gravity": {
            "degree": solution.field.degree,
            "resolved_degree": spectra.resolved_degree,
            "kaula_constant": parameters.kaula_constant,
        },
        "sigma": {
            key: parameters.sigma(name)
            for key, name in _SIGMA_KEYS.items()
            if name in parameters.names
        },
        "formal_orbit_rms_m": _by_direction(assessment, assessment.orbit_sigma_m),
        "formal_bias_rms_m_s2": _by_direction(assessment, assessment.bias_sigma_m_s2),
    }
    if summary["mode"] != "covariance":
        summary |= _fit(assessment, summary["doppler"]) | _true_errors(assessment)
    return _without_gaps(summary)


def _fit(assessment: Assessment, doppler: dict[str, Any]) -> dict[str, Any]:
    solution, kept = assessment.solution, assessment.observations - assessment.rejected
    return {
        "converged": solution.converged,
        "iterations": len(solution.iterations),
        "variance_factor": solution.parameters.variance_factor,
        "doppler": doppler
        | {
            "rejected": int(assessment.rejected.sum()),
            "rms_m_s": float(np.sqrt(np.average(assessment.residual_rms_m_s**2, weights=kept))),
            "median_arc_rms_m_s": float(np.median(assessment.residual_rms_m_s)),
            "noise_scales": dict(solution.noise_scales),
        },
        "overlap_rms_m": _by_direction(assessment, assessment.overlap_m),
    }


def _true_errors(assessment: Assessment) -> dict[str, Any]:
    def overall(values: Array) -> float | None:
        parts = [value for value in _by_direction(assessment, values).values() if value is not None]
        return float(np.sqrt(np.mean(np.square(parts)))) if parts else None

    return {
        "orbit_rms_m": _by_direction(assessment, assessment.orbit_error_m),
        "velocity_rms_m_s": _by_direction(assessment, assessment.velocity_error_m_s),
        "bias_rms_m_s2": _by_direction(assessment, assessment.bias_error_m_s2),
        "true_over_formal": {
            "gravity": assessment.spectra.true_over_formal,
            "orbit": overall(assessment.orbit_error_over_sigma),
            "bias": overall(assessment.bias_error_m_s2 / assessment.bias_sigma_m_s2),
        },
    }


def _by_direction(assessment: Assessment, values: Array) -> dict[str, float | None]:
    """The RMS over time of what is known."""
    result: dict[str, float | None] = dict.fromkeys(DIRECTIONS)
    for direction, column in zip(DIRECTIONS, values.T, strict=True):
        if (known := np.isfinite(column)).any():
            result[direction] = float(
                np.sqrt(np.average(column[known] ** 2, weights=assessment.duration_s[known]))
            )
    return result


def _without_gaps(tables: dict[str, Any]) -> dict[str, Any]:
    cleaned = {
        key: _without_gaps(value) if isinstance(value, dict) else value
        for key, value in tables.items()
    }
    return {key: value for key, value in cleaned.items() if value is not None and value != {}}
