"""The stations over one arc, with the models that the truth and the estimator share."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from mpo_od.environment.ephemeris import Ephemeris
from mpo_od.environment.stations import Station
from mpo_od.numerics.arrays import Array, dot
from mpo_od.settings import Settings
from mpo_od.tracking import troposphere
from mpo_od.tracking.ground import GroundTrack
from mpo_od.tracking.light_time import Leg, Link, Paths
from mpo_od.tracking.observables import KNOWN, PathTerm, SeriesModel
from mpo_od.tracking.series import Series


class EarthSettings(Settings):
    """Unless it is set, each is on in a fit and off in a simulation."""

    troposphere: bool | None = None
    solid_tides: bool | None = None
    plate_motion: bool | None = None

    def for_real_data(self) -> "EarthSettings":
        return EarthSettings(**{name: wanted is not False for name, wanted in self})


@dataclass(frozen=True)
class Network:
    ephemeris: Ephemeris
    earth: EarthSettings = field(default_factory=EarthSettings)
    terms: Sequence[PathTerm] = ()
    """What acts on every signal."""
    _tracks: dict[Station, GroundTrack] = field(default_factory=dict)

    def link(self, station: Station, partner: Station | None = None) -> Link:
        return Link(
            self.ephemeris, self._track(station), partner=self._track(partner) if partner else None
        )

    def model(self, series: Series, troposphere_name: str | None = None) -> SeriesModel:
        """`troposphere_name` is that of the share by which the delay departs from the standard."""

        def air(paths: Paths) -> dict[str, Array]:
            delays_m = paths.summed(self._delay_m)
            return dict.fromkeys((KNOWN, troposphere_name or KNOWN), delays_m)

        terms = (*self.terms, air) if self.earth.troposphere else self.terms
        return SeriesModel(self.link(series.station, series.partner), series, terms)

    def _track(self, station: Station) -> GroundTrack:
        if station not in self._tracks:
            site = station.drifted_to(self.ephemeris.epoch) if self.earth.plate_motion else station
            tides = bool(self.earth.solid_tides)
            self._tracks[station] = GroundTrack.build(self.ephemeris, site, solid_tides=tides)
        return self._tracks[station]

    def _delay_m(self, leg: Leg) -> Array:
        sines = dot(leg.direction, leg.ground.zenith(leg.station.times))
        return troposphere.delay_m(leg.ground.station, self.ephemeris.epoch, sines)
