"""The true errors of many seeds, against what the covariance analysis says of them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpo_od.numerics.arrays import rms

_FORMAL_OF = {
    "orbit_rms_m.": "formal_orbit_rms_m.",
    "bias_rms_m_s2.": "formal_bias_rms_m_s2.",
    "true_error.": "sigma.",
}


@dataclass(frozen=True)
class Case:
    """One combination of a study's settings. The summaries have dotted keys."""

    varied: dict[str, Any]
    runs: list[dict[str, Any]]
    formal: dict[str, Any]

    def rows(self) -> Iterator[dict[str, Any]]:
        for key in self.runs[0] if self.runs else ():
            stem, dot, rest = key.partition(".")
            if sigma := self.formal.get(_FORMAL_OF.get(stem + dot, "?") + rest):
                errors = np.array([run[key] for run in self.runs if key in run])
                own = {
                    "quantity": key,
                    "seeds": len(errors),
                    "scatter": rms(errors),
                    "sigma": sigma,
                }
                yield self.varied | own | {"ratio": rms(errors) / sigma}
