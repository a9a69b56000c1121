"""Which of an arc's parameters are its own, which it shares with others, and which are held."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from mpo_od.estimation.parameters import Prior, look_up, matches
from mpo_od.estimation.settings import OPTIONAL_GLOBALS, EstimationSettings


@dataclass(frozen=True)
class Roles:
    local: Prior
    """Eliminated within the arc."""
    stacked: Prior
    """Carried into the normal equations beside the field, under the names that all arcs use."""
    own_names: tuple[str, ...]
    """What the arc's forces call the stacked parameters."""

    @classmethod
    def assign(
        cls, priors: Mapping[str, tuple[float, float]], arc: int, settings: EstimationSettings
    ) -> Self:
        local, stacked, own_names = {}, {}, []
        for name, prior in priors.items():
            considered = look_up(name, settings.consider) is not None
            wanted = name not in OPTIONAL_GLOBALS or any(
                matches(name, also) for also in settings.also
            )
            if not considered and (
                not wanted or any(matches(name, fixed) for fixed in settings.fixed)
            ):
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
