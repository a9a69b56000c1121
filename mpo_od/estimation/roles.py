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
            is_global = name in OPTIONAL_GLOBALS
            optional = is_global or matches_any(name, OPTIONAL_LOCALS)
            # A fixed global is still carried, so that stored normals can be solved with it free.
            held = not is_global and matches_any(name, settings.fixed)
            if (optional and not settings.carries([name])) or (held and not considered):
                continue
            arcs = "all" if is_global else look_up(name, settings.shared) or 1
            if arcs == 1 and not considered:
                local[name] = prior
                continue
            own_names.append(name)
            if isinstance(arcs, int):
                first = arc - arc % arcs
                name = f"{name}@{first}-{first + arcs - 1}"
            stacked[name] = prior
        return cls(Prior.of(local), Prior.of(stacked), tuple(own_names))
