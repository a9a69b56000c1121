"""A pushbroom spectrometer and its mapping rules (Filacchione et al. 2023, sections II and III)."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mpo_od.constants import ASTRONOMICAL_UNIT
from mpo_od.environment.time import DateText
from mpo_od.numerics.arrays import Array
from mpo_od.planning.flights import MAX_PLAN_DAYS
from mpo_od.settings import Settings

Positive = Annotated[float, Field(gt=0, le=1e9)]
Count = Annotated[int, Field(ge=1, le=100_000)]
Counts = Annotated[tuple[Count, ...], Field(min_length=1, max_length=20)]
Angle = Annotated[float, Field(ge=0, le=360)]


class Instrument(Settings):
    ifov_rad: float = Field(ge=1e-7, le=0.1)
    samples: Count
    bands: Count
    bits: Count
    compression: float = Field(ge=1)
    binnings: Counts
    readout_s: float = Field(ge=0, le=100)
    dark_frame_s: float = Field(ge=0, le=100)
    responsivity: Positive
    irradiance_at_1_au: Positive
    electrons_per_dn: Positive
    dark_dn: Positive
    dark_dn_per_s: float = Field(ge=0)
    brightest_dn: Positive

    @property
    def fov_rad(self) -> float:
        return self.samples * self.ifov_rad

    def dn_per_s(self, reflectance: float, incidences: Array, sun_m: Array) -> Array:
        """Their equations 3 and 5."""
        irradiance = self.irradiance_at_1_au * (ASTRONOMICAL_UNIT / sun_m) ** 2
        return (
            self.responsivity
            * reflectance
            * irradiance
            * np.maximum(np.cos(incidences), 0.0)
            / np.pi
        )

    def snr(self, dn_per_s: Array, integration_s: Array | float) -> Array:
        """Of one pixel before binning: their equations 6 and 7."""
        signal = dn_per_s * integration_s
        return signal * np.sqrt(
            self.electrons_per_dn / (signal + self.dark_dn + self.dark_dn_per_s * integration_s)
        )

    def frame_bits(self, binning: int) -> int:
        return self.samples // binning * self.bands * self.bits

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.fov_rad > 0.6 or max(self.binnings) > self.samples:
            raise ValueError("the slit must span at most 0.6 rad, and at least the largest binning")
        return self


class Mapping(Settings):
    start: DateText
    days: float = Field(gt=0, le=MAX_PLAN_DAYS)
    true_anomaly_deg: tuple[Angle, Angle]
    """From the first to the second, through perihelion if that is the lower."""
    resolution_m: Positive
    reflectance: float = Field(gt=0, le=1)
    overlap: float = Field(ge=0, le=0.9)
    dwell_tolerance: float = Field(ge=0.01, le=10)
    strides: Counts

    def in_season(self, true_anomalies: Array) -> np.ndarray:
        (first, last), degrees = self.true_anomaly_deg, np.degrees(true_anomalies)
        return (
            (degrees >= first) & (degrees <= last)
            if first <= last
            else (degrees >= first) | (degrees <= last)
        )


class Pushbroom(Settings):
    format_version: Literal[1] = 1
    instrument: Instrument
    mapping: Mapping
