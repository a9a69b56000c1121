"""What corrections and observables share: each copy of one serves one series."""

import re
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

from mpo_od.modelling.model import ArcContext, Model
from mpo_od.modelling.parameters import Parameter, Values
from mpo_od.tracking.series import Series


class SeriesModel(Model):
    series: Series
    """Set with `arc`. It has the `kind`, the `link`, the `station` and the `end_times`."""
    number: int = 0
    """Of the series within its arc."""

    def applies_to(self, series: Series) -> bool:
        return True

    def on_series(self, arc: ArcContext, series: Series, number: int = 0, **more: Any) -> Self:
        parameters = self.parameters_for(series)
        return self.on(arc, series=series, number=number, parameters=parameters, **more)

    def parameters_for(self, series: Series) -> list[Parameter]:
        """With the series' stations and link in the place of `{station}` and `{link}`."""
        stations = [one.key for one in (series.station, series.partner) if one is not None]
        link = re.sub(r"[^\w-]", "_", series.link, flags=re.ASCII) or "_"
        return [
            replace(parameter, name=name)
            for parameter in self.parameters
            for name in dict.fromkeys(
                parameter.name.replace("{station}", station).replace("{link}", link)
                for station in stations
            )
        ]

    @cached_property
    def numbered(self) -> list[Parameter]:
        """`parameters` as the arc knows them: those of a pass end in its number."""
        return [
            replace(one, name=f"{one.name}.{self.number}") if one.scope == "pass" else one
            for one in self.parameters
        ]

    def own_values(self, values: Values) -> dict[str, float]:
        """With this pass's parameters under the names that were declared."""
        pairs = zip(self.parameters, self.numbered, strict=True)
        return {**values, **{own.name: values.get(one.name, one.value) for own, one in pairs}}
