"""Which of an arc's parameters are its own, which it shares with others, and which are held."""

from dataclasses import dataclass
from typing import Self

from mpo_od.estimation.parameters import (
    OPTIONAL_GLOBALS,
    OPTIONAL_LOCALS,
    Prior,
    Priors,
    look_up,
    matches_any,
)
from mpo_od.estimation.settings import EstimationSettings


@dataclass(frozen=True)
class Roles:
    local: Prior
    """Eliminated within the arc."""
    stacked: Prior
    """Carried into the normal equations beside the field, under the names that all arcs use."""
    own_names: tuple[str, ...]
    """What the arc's forces call the stacked parameters."""

    @classmethod
    def assign(cls, priors: Priors, arc: int, settings: EstimationSettings) -> Self:
        local, stacked, own_names = {}, {}, []
        for name, prior in priors.items():
            considered = look_up(name, settings.consider) is not None
            optional = name in OPTIONAL_GLOBALS or matches_any(name, OPTIONAL_LOCALS)
            wanted = not optional or matches_any(name, settings.also)
            if not considered and (not wanted or matches_any(name, settings.fixed)):
                continue
            arcs = "all" if name in OPTIONAL_GLOBALS else look_up(name, settings.shared) or 1
            if arcs == 1 and not considered:
                local[name] = prior
                continue
            own_names.append(name)
            if isinstance(arcs, int):
                first = arc - arc % arcs
                name = f"{name}@{first}-{first + arcs - 1}"
            stacked[name] = prior
        return cls(Prior.of(local), Prior.of(stacked), tuple(own_names))
