"""What a force provides. All is Mercury-centred, in ICRF axes and SI, for many times at once."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from mpo_od.environment.orbit import States
from mpo_od.numerics.arrays import Array, norm
from mpo_od.numerics.gauss import gauss_rule
from mpo_od.numerics.piecewise import Piecewise

Orbit = Callable[[Array], States]


class Force(ABC):
    """An acceleration that is smooth in time."""

    linear_within_m: ClassVar[float] = 10.0
    """How far the orbit may move before the force must be evaluated again."""

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of what can be estimated."""
        return ()

    @abstractmethod
    def acceleration(self, states: States) -> Array:
        """Shape (times, 3)."""

    def linearise(self, states: States) -> tuple[Array, Array | None]:
        """The acceleration and its position gradient (times, 3, 3).

        A force whose gradient is under a millionth of Mercury's may give None for it.
        """
        return self.acceleration(states), None

    def partials(self, states: States) -> Array:
        """The acceleration's derivatives by `parameters`, shape (times, 3, parameters)."""
        return np.empty((len(states), 3, 0))

    def bandwidth(self, states: States) -> Array | float:
        """The highest angular frequency that matters, where it is well above the orbit's own."""
        return 0.0


class RoughForce(Force):
    """An acceleration with edges and kinks. It is integrated exactly on bins of its own."""

    linear_within_m = 0.2
    bin_s: float = 10.0
    jump_tolerance_m_s2: float = 1e-12
    """Bins whose lines fail to meet by this much hold an edge, and are sampled finely."""

    def binned(self, orbit: Orbit, start: float, end: float) -> Piecewise:
        """In each bin, the line with the acceleration's mean and first moment."""
        inner = self.bin_s * np.arange(np.floor(start / self.bin_s) + 1, np.ceil(end / self.bin_s))
        edges = np.concatenate([[start], inner, [end]])
        lines = self._lines(orbit, edges[:-1], edges[1:], nodes=2)
        jumps = norm(lines[:-1] @ [1.0, 1.0] - lines[1:] @ [1.0, -1.0]) > self.jump_tolerance_m_s2
        # The first and last bins lack a neighbour to compare with.
        rough = np.append(jumps, True) | np.append(True, jumps)
        lines[rough] = self._lines(orbit, edges[:-1][rough], edges[1:][rough], nodes=24)
        return Piecewise(edges, lines)

    def _lines(self, orbit: Orbit, starts: Array, ends: Array, nodes: int) -> Array:
        rule = gauss_rule(nodes)
        values = self.acceleration(orbit(rule.times(starts, ends).ravel())).reshape(-1, nodes, 3)
        moments = np.column_stack([0.5 * rule.weights, 1.5 * rule.weights * rule.nodes])
        return values.transpose(0, 2, 1) @ moments
