"""What a file holds, in a few lines."""

from collections.abc import Callable, Iterator
from pathlib import Path

import ccsds_ndm
import h5py
import numpy as np

from mpo_od.environment import user_kernels
from mpo_od.environment.time import Epoch
from mpo_od.environment.time_tags import NANO, Tags, utc_texts
from mpo_od.errors import InputError
from mpo_od.formats import hdf5, telemetry
from mpo_od.formats.ccsds import parse_message
from mpo_od.formats.fields import is_mercury, read_field
from mpo_od.formats.identify import Format, identify, read_tracking
from mpo_od.formats.label import read_label
from mpo_od.formats.oem import read_oem
from mpo_od.formats.table import read_sheet
from mpo_od.formats.toml import read_toml
from mpo_od.formats.tracks import Tracking


def describe(path: Path) -> list[str]:
    kind = identify(path)
    return [f"{path}: {kind}", *(f"  {line}" for line in _DESCRIBERS[kind](path))]


def _span(tags: Tags) -> str:
    first, last = (text[:19] for text in utc_texts(tags[[0, -1]]))
    return f"{first} to {last} UTC"


def _tracking(path: Path) -> Iterator[str]:
    tracking = Tracking.merged([read_tracking(path)])
    for name in dict.fromkeys(track.channel.spacecraft for track in tracking.tracks):
        yield f"Spacecraft {name}"
    for track in tracking.tracks:
        counts = f" of {np.median(track.counts_s):g} s" if track.counts_s.any() else ""
        yield f"{track.channel}: {len(track)} records{counts}, {_span(track.tags)}"
    for uplink in tracking.uplinks:
        yield (
            f"Uplink of {uplink.station} in {uplink.band or 'another'} band: {len(uplink.starts)} "
            "ramps"
        )
    for what, count in tracking.unused.items():
        yield f"Not used: {what}, {count} records"


def _orbit(path: Path) -> Iterator[str]:
    for segment in parse_message(path, ccsds_ndm.Oem, "an OEM").segments:
        names = segment.metadata
        yield (
            f"{names.object_name} about {names.center_name} in {names.ref_frame}: "
            f"{len(segment.data.state_vector_epochs)} states, {names.start_time} to "
            f"{names.stop_time} {names.time_system}"
        )
    try:
        read_oem(path)
    except InputError as error:
        yield f"Not usable as an orbit: {error}"


def _field(path: Path) -> Iterator[str]:
    field = read_field(path)
    yield (
        f"{field.name}, to degree {field.degree}, {'without' if field.sigmas is None else 'with'} "
        "sigmas"
    )
    yield f"GM {field.gm_m3_s2:.12g} m³/s², radius {field.radius_m / 1e3:.10g} km"
    if not is_mercury(field):
        yield "Not a field of Mercury"
        return
    frame = field.rotation
    yield (
        f"Frame {frame.name}: pole {frame.pole_ra_deg}°, {frame.pole_dec_deg}°; meridian "
        f"{frame.meridian_deg}° + {frame.spin_deg_day:.10g}° a day"
    )
    yield f"{field.tide_system.capitalize()}, k2 {'not known' if field.k2 is None else field.k2}"


def _label(path: Path) -> Iterator[str]:
    yield "It is read with the SHADR file of the same name."
    yield from (f"{name} = {value}" for name, value in read_label(path).items())


def _kernels(path: Path) -> Iterator[str]:
    with user_kernels.loaded([path]) as loaded:
        yield from (f"{Path(name).name}: {kind}" for name, kind in loaded.files)
        for body in loaded.bodies():
            windows = loaded.coverage(body)
            yield f"Body {body}: {Epoch(0) + windows[0][0]} to {Epoch(0) + windows[-1][1]}"
        yield from (f"Attitude of the frame {frame}" for frame in loaded.attitude_frames())
        if loaded.has_rotation():
            yield "Mercury's rotation"


def _table(path: Path) -> Iterator[str]:
    sheet = read_sheet(path)
    yield f"{len(sheet.lines)} rows of {', '.join(sheet.cells)}"
    if sheet.has(telemetry.ACCELERATION):
        readings = telemetry.readings_of(sheet)
        step_s = np.median(np.diff(readings.tags)) / NANO
        gaps = np.isnan(readings.accelerations_m_s2[:, 0]).sum()
        yield (
            f"Accelerometer readings every {step_s:.6g} s, {gaps} of them empty, "
            f"{_span(readings.tags)}"
        )
    elif sheet.has(telemetry.DELTA_V) and sheet.lines:
        yield f"Manoeuvres, {_span(telemetry.read_manoeuvres(path).tags)}"


def _stored(path: Path) -> Iterator[str]:
    try:
        with h5py.File(path, "r", locking=False) as file:
            kind = str(file.attrs.get("kind"))
    except OSError:
        kind = "HDF5"
    with hdf5.opening(path, kind) as file:
        yield f"mpo-od {kind}, format version {file.attrs['format_version']}: {', '.join(file)}"


def _settings(path: Path) -> Iterator[str]:
    yield f"Keys and tables: {', '.join(read_toml(path)[0])}"


_DESCRIBERS: dict[Format, Callable[[Path], Iterator[str]]] = {
    "ODF": _tracking,
    "TDM": _tracking,
    "OEM": _orbit,
    "field": _field,
    "label": _label,
    "SPICE": _kernels,
    "CSV": _table,
    "HDF5": _stored,
    "TOML": _settings,
}
