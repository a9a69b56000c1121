"""The stations over one arc, with the models that the truth and the estimator share."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from mpo_od.environment.ephemeris import Ephemeris
from mpo_od.environment.stations import Station
from mpo_od.modelling.model import ArcContext, Model
from mpo_od.tracking.corrections.base import Correction
from mpo_od.tracking.ground import EarthSettings, GroundTrack
from mpo_od.tracking.light_time import Link
from mpo_od.tracking.observables.base import Observable
from mpo_od.tracking.observables.radio import RADIO_OBSERVABLES, RadioObservable
from mpo_od.tracking.series import Series


@dataclass(frozen=True)
class Network:
    arc: ArcContext
    earth: EarthSettings = field(default_factory=EarthSettings)
    models: Sequence[Model] = RADIO_OBSERVABLES
    """Its observables and corrections are used."""
    _tracks: dict[Station, GroundTrack] = field(default_factory=dict)

    @property
    def ephemeris(self) -> Ephemeris:
        return self.arc.ephemeris

    def link(self, station: Station, partner: Station | None = None) -> Link:
        return Link(
            self.ephemeris, self._track(station), partner=self._track(partner) if partner else None
        )

    def observable(self, series: Series, number: int = 0) -> Observable:
        """The model of a series. `number` is the series' own within its arc."""
        by_kind = {one.kind: one for one in self.models if isinstance(one, Observable)}
        if not isinstance(observable := by_kind[series.kind], RadioObservable):
            return observable.on_series(self.arc, series, number)
        corrections = [
            one.on_series(self.arc, series, number)
            for one in self.models
            if isinstance(one, Correction) and one.applies_to(series)
        ]
        link = self.link(series.station, series.partner)
        return observable.on_series(self.arc, series, number, link=link, corrections=corrections)

    def _track(self, station: Station) -> GroundTrack:
        if station not in self._tracks:
            self._tracks[station] = GroundTrack.build(self.ephemeris, station, self.earth)
        return self._tracks[station]
