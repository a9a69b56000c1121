"""The scenario's table of a user's own files."""

from typing import Annotated, Literal, get_args

from pydantic import AfterValidator, Field

from mpo_od.environment.gravity_field import MAX_DEGREE
from mpo_od.environment.stations import plain_name
from mpo_od.settings import Settings
from mpo_od.tracking.series import Kind

MAX_FILES = 10_000

PATH_KEYS = ("tracking", "orbit", "field", "accelerometer", "manoeuvres", "kernels")


def _on_the_earth(position: tuple[float, float, float]) -> tuple[float, float, float]:
    if not 6.3e6 < sum(x * x for x in position) ** 0.5 < 6.4e6:
        raise ValueError("this is not a place on the Earth, as ITRF x, y and z in metres")
    return position


class FileSettings(Settings):
    tracking: tuple[str, ...] = Field((), max_length=MAX_FILES)
    orbit: str | None = None
    """An OEM, an SPK or a meta-kernel. In a simulation, the true orbit starts from a fit to it."""
    field: str | None = None
    accelerometer: str | None = None
    manoeuvres: str | None = None
    kernels: tuple[str, ...] = Field((), max_length=MAX_FILES)

    field_degree: int | None = Field(None, ge=0, le=MAX_DEGREE)
    """The field is cut here."""
    spacecraft: int | None = Field(None, gt=-(2**31), lt=2**31)
    """Its NAIF number, if the kernels hold several."""
    attitude: str = Field("nadir", min_length=1, max_length=32)
    """`nadir`, `sun`, or a frame in the kernels. Quaternions with the readings come first."""
    use: tuple[Kind, ...] = Field(get_args(Kind), min_length=1)
    two_way_values: Literal["half", "whole"] = "half"
    """How much of the round trip a TDM's km and km/s stand for."""
    stations: dict[
        Annotated[str, AfterValidator(plain_name)],
        Annotated[tuple[float, float, float], AfterValidator(_on_the_earth)],
    ] = Field(default_factory=dict)
    orbit_tolerance_m: float = Field(1000.0, ge=1)
    """Where the orbit file leaves the fitted orbit by this much, a manoeuvre is looked for."""

    @property
    def attitude_frame(self) -> str | None:
        return None if self.attitude.lower() in ("nadir", "sun") else self.attitude
