"""The span of a whole campaign, which parameters that change with time refer to."""

from dataclasses import dataclass

from mpo_od.environment.time import Epoch


@dataclass(frozen=True)
class Timeline:
    start: Epoch
    duration_s: float
    arc_s: float
    """The nominal length of an arc."""
    reference: Epoch
    """When the planets' states and the Sun's GM hold, and a new spin rate has not yet acted."""
    edges_s: tuple[float, ...] = ()
    """Of the arcs, from `start`, before any is moved to a conjunction."""

    def group_start(self, arc: int, arcs_in_a_group: int | str) -> Epoch:
        """When the arcs that share a value with this one begin. A group may be `all`."""
        first = arc - arc % arcs_in_a_group if isinstance(arcs_in_a_group, int) else 0
        return self.start + first * self.arc_s
