"""Which of an arc's parameters are its own, which it shares with others, and which are held."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

from mpo_od.estimation.parameters.priors import Prior
from mpo_od.estimation.settings import EstimationSettings
from mpo_od.modelling.parameters import Parameter, look_up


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
        cls, parameters: Iterable[Parameter], arc: int, settings: EstimationSettings
    ) -> Self:
        local, stacked, own_names = [], {}, []
        for parameter in parameters:
            name, is_global = parameter.name, parameter.scope == "global"
            considered = look_up(name, settings.consider) is not None
            # A fixed global is still carried, so that stored normals can be solved with it free.
            if not (parameter.solve_for or settings.carries([name])):
                continue
            if not (is_global or considered) and settings.fixed_among([name]):
                continue
            parameter = settings.priors.applied_to(parameter)
            by_default = "all" if parameter.scope in ("global", "shared") else 1
            arcs = look_up(name, settings.shared) or by_default
            if arcs == 1 and not considered:
                local.append(parameter)
                continue
            own_names.append(name)
            if isinstance(arcs, int):
                first = arc - arc % arcs
                name = f"{name}@{first}-{first + arcs - 1}"
            stacked[name] = parameter
        return cls(
            Prior.of(local),
            replace(Prior.of(list(stacked.values())), names=tuple(stacked)),
            tuple(own_names),
        )
