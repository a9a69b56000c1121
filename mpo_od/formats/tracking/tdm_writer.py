"""Write CCSDS Tracking Data Messages."""

from collections.abc import Iterable
from pathlib import Path

from mpo_od.constants import SPEED_OF_LIGHT
from mpo_od.environment.time import Epoch
from mpo_od.environment.time_tags import from_offsets, tt_texts
from mpo_od.formats.ccsds.writer import OutputSegment, write_message
from mpo_od.tracking.series import Series

_KEYWORDS = {
    "doppler": ("DOPPLER_INTEGRATED", 1e3),
    "range": ("RANGE", 1e3),
    "delta-dor": ("DOR", SPEED_OF_LIGHT),
}


def write_tdm(path: Path, series: Iterable[tuple[Epoch, Series]], spacecraft: str = "MPO") -> None:
    """Series without ramps, each with its arc's epoch. XML if the name ends in .xml."""
    write_message(path, "TDM", (_segment(epoch, one, spacecraft) for epoch, one in series))


def _segment(epoch: Epoch, series: Series, spacecraft: str) -> OutputSegment:
    assert series.ramps is None
    metadata = {
        "TIME_SYSTEM": "TT",
        "PARTICIPANT_1": series.station.name,
        "PARTICIPANT_2": spacecraft,
    }
    if series.partner is not None:
        metadata["PARTICIPANT_3"] = series.partner.name
    if series.kind == "delta-dor":
        metadata |= {"MODE": "SINGLE_DIFF", "PATH_1": "2,1", "PATH_2": "2,3"}
    else:
        metadata |= {"MODE": "SEQUENTIAL", "PATH": "3,2,1" if series.partner else "1,2,1"}
    up, down = series.link.upper().split("/")
    metadata |= {"TRANSMIT_BAND": up, "RECEIVE_BAND": down, "TIMETAG_REF": "RECEIVE"}
    if series.kind == "doppler":
        metadata |= {
            "INTEGRATION_INTERVAL": repr(float(series.counts_s[0])),
            "INTEGRATION_REF": "END",
        }
    elif series.kind == "range":
        metadata |= {"RANGE_MODE": "CONSTANT", "RANGE_UNITS": "km"}
    keyword, unit = _KEYWORDS[series.kind]
    dates, values = tt_texts(from_offsets(epoch, series.end_times)), (series.values / unit).tolist()
    return OutputSegment(metadata, (keyword,), zip(dates, zip(values), strict=True))
