"""A job's tracking files, read as one and checked to be of one spacecraft."""

import json
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path

from mpo_od.errors import InputError
from mpo_od.formats.files import files_in
from mpo_od.formats.identify import Format, format_if_any, identify, is_ancillary
from mpo_od.formats.tracking.merging import TRACKING_FORMATS, drop_overlaps, read_tracking
from mpo_od.formats.tracking.tracks import Track, Tracking
from mpo_od.ingest.settings import FileSettings
from mpo_od.remarks import in_records, remark


def read_tracking_files(files: FileSettings) -> Tracking:
    if not files.tracking:
        raise InputError("tracking is needed: give --tracking, or files.tracking in the scenario")
    paths = files_of_format(files.tracking, TRACKING_FORMATS, "tracking")
    tracking = read_tracking(paths, files.reading_options())
    for track in [track for track in tracking.tracks if track.channel.kind not in files.use]:
        tracking.unused[f"{track.channel.kind}, which files.use leaves out"] += len(track)
    tracking.tracks = [
        _with_transponder(track, files)
        for track in tracking.tracks
        if track.channel.kind in files.use
    ]
    if not tracking.tracks:
        raise InputError(
            f"{files.tracking[0]}{' and the others' * (len(files.tracking) > 1)}: there is no two- "
            f"or three-way Doppler, range or Delta-DOR to use, only {causes(tracking.unused)}"
        )
    _require_one_spacecraft(tracking.tracks, files.spacecraft_names)
    drop_overlaps(tracking)
    return tracking


def files_of_format(names: Iterable[str], formats: Collection[Format], role: str) -> list[Path]:
    """The files that are named, and those of these formats in the folders that are."""
    paths = []
    for path in map(Path, names):
        if not path.is_dir():
            paths += [path] * (not is_ancillary(path) or identify(path) in formats)
            continue
        others: list[Path] = []
        for file in files_in(path):
            if format_if_any(file) in formats:
                paths.append(file)
            elif not is_ancillary(file):
                others.append(file)
        if others:
            shown = ", ".join(file.name for file in others[:3]) + ", …" * (len(others) > 3)
            remark(f"{path}: not used as {role}: {len(others)} files in other formats: {shown}")
    return paths


def causes(unused: Mapping[str, int]) -> str:
    return (
        "; ".join(f"{cause} ({in_records(count)})" for cause, count in unused.items()) or "nothing"
    )


def naif_number(name: str) -> int | None:
    """The DSN's number of a spacecraft is NAIF's without its sign."""
    if re.fullmatch(r"-?\d{1,8}", name):
        return -abs(int(name))
    return {
        "MPO": -121,
        "BEPICOLOMBO": -121,
        "MESSENGER": -236,
        "MSGR": -236,
        "MEX": -41,
        "ROSETTA": -226,
        "VEX": -248,
        "MMO": -68,
        "MIO": -68,
    }.get(name)


def _with_transponder(track: Track, files: FileSettings) -> Track:
    channel = track.channel
    if channel.kind != "range" or channel.with_transponder:
        return track
    if "?" in channel.link and files.transponder_delay_s:
        raise InputError(f"{track.place}: files.transponder_delay_s needs the bands of this range")
    excess_s = channel.excess_s + files.transponder_delay_s.get(channel.link, 0.0)
    return replace(track, channel=replace(channel, excess_s=excess_s))


def _require_one_spacecraft(tracks: Sequence[Track], the_same: Sequence[str]) -> None:
    """A number and a name are taken as one spacecraft, unless both are known and differ."""
    aliases = {name.upper().lstrip("-") for name in the_same}
    places = {track.channel.spacecraft: track.place for track in tracks}
    for first, second in combinations(places, 2):
        numbers = naif_number(first), naif_number(second)
        unlike = first.isdigit() != second.isdigit() and None in numbers
        if not ({first, second} <= aliases or unlike or (numbers[0] and numbers[0] == numbers[1])):
            raise InputError(
                f"{places[second]} tracks the spacecraft {second}, and {places[first]} {first}. If "
                f"they are one, say so: files.spacecraft_names = {json.dumps(list(places))[:200]}"
            )
