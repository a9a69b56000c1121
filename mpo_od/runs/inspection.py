"""What a file holds, in a few lines."""

from collections.abc import Callable, Iterator
from pathlib import Path

import h5py
import numpy as np

from mpo_od.environment.time import Epoch
from mpo_od.environment.time_tags import NANO, Tags, utc_texts
from mpo_od.errors import InputError
from mpo_od.formats.ccsds.message import read_segments
from mpo_od.formats.files import files_in
from mpo_od.formats.gravity.fields import is_mercury, read_field
from mpo_od.formats.gravity.label import read_label
from mpo_od.formats.identify import Format, format_if_any, identify
from mpo_od.formats.orbits.oem import OEM_KEYWORDS, read_oem
from mpo_od.formats.spacecraft import telemetry
from mpo_od.formats.spice import user_kernels
from mpo_od.formats.table import read_table
from mpo_od.formats.toml import read_toml
from mpo_od.formats.tracking.merging import read_tracking
from mpo_od.remarks import collected_remarks
from mpo_od.runs.store import hdf5


def describe(path: Path) -> list[str]:
    if path.is_dir():
        return [line for file in files_in(path) for line in _in_folder(file)]
    with collected_remarks() as remarks:
        kind = identify(path)
        lines = list(_DESCRIBERS[kind](path))
    notes = (f"Note: {text.removeprefix(str(path)).lstrip(':, ')}" for text in remarks)
    return [f"{path}: {kind}", *(f"  {line}" for line in (*notes, *lines))]


def _in_folder(path: Path) -> list[str]:
    return describe(path) if format_if_any(path) else [f"{path}: in no format that mpo-od reads"]


def _span(tags: Tags) -> str:
    first, last = (text[:19] for text in utc_texts(tags[[0, -1]]))
    return f"{first} to {last} UTC"


def _tracking(path: Path) -> Iterator[str]:
    tracking = read_tracking([path])
    for name in dict.fromkeys(track.channel.spacecraft for track in tracking.tracks):
        yield f"Spacecraft {name}"
    for track in tracking.tracks:
        counts = f" of {np.median(track.counts_s):g} s" if track.counts_s.any() else ""
        yield f"{track.channel}: {len(track)} records{counts}, {_span(track.tags)}"
    for uplink in (uplink for uplink in tracking.uplinks if uplink.band):
        delay = f", {uplink.delays_s.max():g} s before the antenna" * bool(uplink.delays_s.any())
        yield f"Uplink of {uplink.station} in {uplink.band} band: {len(uplink.starts)} ramps{delay}"
    used = sum(map(len, tracking.tracks)) + tracking.supporting
    yield f"Records: {tracking.records} read, {used} used, {tracking.unused.total()} not used"
    for what, count in tracking.unused.items():
        yield f"Not used: {what}, {count} records"


def _orbit(path: Path) -> Iterator[str]:
    for segment in read_segments(path, "OEM", OEM_KEYWORDS):
        text, count = segment.metadata.text, sum(len(rows.lines) for rows in segment.rows())
        yield (
            f"{text('OBJECT_NAME')} about {text('CENTER_NAME')} in {text('REF_FRAME')}: {count} "
            f"states, {text('START_TIME')} to {text('STOP_TIME')} {text('TIME_SYSTEM')}"
        )
    try:
        orbit = read_oem(path)
    except InputError as error:
        if "is not supported" not in str(error):
            raise
        yield f"Not usable as an orbit: {error}"
    else:
        first, last = orbit.segments[0].start, orbit.segments[-1].stop
        yield f"Useable from {orbit.epoch + first} to {orbit.epoch + last}"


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
        yield from (f"{file.path.name}: {file.kind}" for file in loaded.files)
        for body in loaded.bodies():
            windows = loaded.coverage(body)
            yield f"Body {body}: {Epoch(0) + windows[0][0]} to {Epoch(0) + windows[-1][1]}"
        yield from (f"Attitude of the frame {frame}" for frame in loaded.attitude_frames())
        if loaded.has_rotation():
            try:
                frame = loaded.rotation()
                yield (
                    f"Mercury's rotation: meridian {frame.meridian_deg}° + {frame.spin_deg_day}° "
                    "a day"
                )
            except InputError as error:
                yield f"Not usable: {error}"


def _table(path: Path) -> Iterator[str]:
    csv_table = read_table(path)
    yield f"{len(csv_table.lines)} rows of {', '.join(csv_table.names)}"
    if csv_table.has(telemetry.ACCELERATION):
        readings = telemetry.readings_of(csv_table)
        step_s = np.median(np.diff(readings.tags)) / NANO
        gaps = np.isnan(readings.accelerations_m_s2[:, 0]).sum()
        yield (
            f"Accelerometer readings every {step_s:.6g} s, {gaps} of them gaps, "
            f"{_span(readings.tags)}"
        )
    elif csv_table.has(telemetry.DELTA_V) and csv_table.lines:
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
