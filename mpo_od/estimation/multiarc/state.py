"""Where the estimation stands between two iterations, and the record of those so far."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from mpo_od.estimation.multiarc.arcs import IterationPlan
from mpo_od.estimation.multiarc.steps import Step


@dataclass(frozen=True)
class Iteration:
    """The record of one iteration. Before format version 3, it ends with `degree`."""

    stage: int
    arcs_used: int
    median_rms_m_s: float
    step_sigma: float
    """Of the step that it proposes."""
    variance_factor: float
    """The cost over its degrees of freedom."""
    degree: int = 0
    """To which the field was carried; 0 if that was not recorded."""
    cost: float = np.nan
    predicted_fall: float = np.nan
    """Of the cost, by the step that led here. NaN if the model has changed since."""
    actual_fall: float = np.nan
    action: str = ""


@dataclass(frozen=True)
class IterationState:
    plan: IterationPlan
    """The next iteration, or the last one once there is an `ending`."""
    step: Step | None = None
    """That leads to the next iteration."""
    history: tuple[Iteration, ...] = ()
    decisions: tuple[str, ...] = ()
    steps_taken: int = 0
    """With the present stage and degree."""
    noise_rounds: int = 0
    matrix_arcs: tuple[int, ...] = ()
    """The arcs in the last normal matrix."""
    matrix_lowered: float = 1.0
    """The share of the points that were weighted down in it."""
    lower_degrees: tuple[int, ...] = ()
    """From which the carried degree was raised."""
    degree_settled: bool = False
    """Higher degrees were tried, and the data do not show them."""
    ending: str = ""
    converged: bool = False

    @property
    def finished(self) -> bool:
        return bool(self.ending)

    def deciding(self, *decisions: str) -> Self:
        numbered = (f"Iteration {max(len(self.history), 1)}: {text}" for text in decisions)
        return replace(self, decisions=(*self.decisions, *numbered))

    def noting(self, **figures: Any) -> Self:
        """In the last iteration's record."""
        return replace(self, history=(*self.history[:-1], replace(self.history[-1], **figures)))

    def doing(self, action: str, plan: IterationPlan, step: Step | None = None) -> Self:
        return replace(self.noting(action=action), plan=plan, step=step)

    def estimating(self, **changes: Any) -> Self:
        estimate = replace(self.plan.estimate, **changes)
        return replace(self, plan=replace(self.plan, estimate=estimate))
