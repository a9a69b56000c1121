"""The settings of the simulated mission."""

from typing import Annotated, Literal, Self, get_args

from pydantic import AfterValidator, Field, model_validator

from mpo_od.constants import MERCURY_RADIUS
from mpo_od.environment.gravity_field import MAX_DEGREE
from mpo_od.environment.stations import STATIONS
from mpo_od.environment.time import DateText
from mpo_od.settings import Settings, not_one_of

ErrorSource = Literal["doppler", "accelerometer", "bias", "state", "desaturation"]
ERROR_SOURCES: tuple[ErrorSource, ...] = get_args(ErrorSource)


def _station_name(name: str) -> str:
    if name.upper() not in STATIONS:
        raise ValueError(f"the station {not_one_of(name, STATIONS)}")
    return name.upper()


Speed = Annotated[float, Field(ge=0, le=100)]
StationName = Annotated[str, AfterValidator(_station_name)]


class OrbitSettings(Settings):
    """Osculating elements on Mercury's equator, with x at its node on the ICRF equator."""

    epoch: DateText = "2026-03-14T16:46:03 UTC"
    semi_major_axis_km: float = Field(3430.47, gt=0, le=1e5)
    eccentricity: float = Field(0.149, ge=0, lt=1)
    inclination_deg: float = Field(89.85, ge=0, le=180)
    node_deg: float = Field(67.80, ge=-360, le=360)
    periherm_deg: float = Field(16.00, ge=-360, le=360)
    mean_anomaly_deg: float = Field(180.0, ge=-360, le=360)

    @model_validator(mode="after")
    def _check(self) -> Self:
        altitude_km = self.semi_major_axis_km * (1 - self.eccentricity) - MERCURY_RADIUS / 1e3
        if altitude_km <= 0:
            raise ValueError(
                f"the orbit hits Mercury: its periherm altitude is {altitude_km:.1f} km"
            )
        return self


class TruthSettings(Settings):
    field: str | None = None
    """A gravity field file; without one, the built-in synthetic field."""
    degree: int = Field(20, ge=2, le=MAX_DEGREE)
    errors: tuple[ErrorSource, ...] = ERROR_SOURCES
    """The errors that are drawn. The estimator's weights stay the same without them."""
    position_error_m: float = Field(10.0, ge=0, le=1e5)
    velocity_error_m_s: Speed = 0.01
    outlier_share: float = Field(0.0, ge=0, le=0.5)
    """Of the Doppler points. An outlier's error is normal, with the sigma `outlier_m_s`."""
    outlier_m_s: Speed = 1e-3
    noise_scales: dict[StationName, Annotated[float, Field(gt=0, le=1e3)]] = Field(
        default_factory=dict
    )
    """By station: the true noise over the one that the data state."""


class TrackingSettings(Settings):
    stations: tuple[StationName, ...] = Field(("DSS-25", "MALARGUE", "NEW-NORCIA"), min_length=1)
    count_s: float = Field(10.0, ge=1, le=1000)
    noise_hz: float = Field(1.5e-3, ge=1e-6, le=100)
    """Of one count, on the 32 GHz downlink."""
    elevation_mask_deg: float = Field(15.0, ge=0, le=90)
    solar_exclusion_radii: float = Field(7.0, ge=1)


class AccelerometerSettings(Settings):
    sample_s: float = Field(10.0, ge=1, le=60)
    noise_m_s2: float = Field(1e-8, ge=0, le=1e-4)
    """Of one sample: 1e-8 is realistic and 3e-9 optimistic (HosseiniArani et al. 2025)."""
    bias_m_s2: float = Field(1e-8, ge=0, le=1e-4)
    """The RMS of the bias, drawn for each axis."""
    bias_arcs: int = Field(1, ge=1)
    """How many arcs in a row have the same bias."""
    scale: tuple[float, float, float] = (1.0, 1.0, 1.0)


class DesaturationSettings(Settings):
    interval_h: float = Field(12.0, ge=0.5)
    first_after_h: float = Field(6.0, ge=0)
    """From the start of the first arc."""
    largest_m_s: tuple[Speed, Speed, Speed] = (0.017, 0.0002, 0.042)
    """Radial, along-track and cross-track (Iess et al. 2021, section 9.1). Draws are uniform."""
    knowledge_m_s: Speed = 2e-3


class MissionSettings(Settings):
    """The tables of a scenario that describe the simulated mission."""

    seed: int = Field(1, ge=0, lt=2**63)
    orbit: OrbitSettings = OrbitSettings()
    truth: TruthSettings = TruthSettings()
    tracking: TrackingSettings = TrackingSettings()
    accelerometer: AccelerometerSettings = AccelerometerSettings()
    desaturations: DesaturationSettings = DesaturationSettings()
