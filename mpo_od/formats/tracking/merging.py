"""All the tracking files of a job as one: uplinks resolved, and no signal counted twice."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from mpo_od.environment.time_tags import Tags, nanoseconds
from mpo_od.errors import InputError
from mpo_od.formats.identify import RAW_IFMS, Format, identify
from mpo_od.formats.tracking.ifms import read_ifms_doppler, read_ifms_ranging
from mpo_od.formats.tracking.odf import read_odf
from mpo_od.formats.tracking.tdm import read_tdm
from mpo_od.formats.tracking.tnf import read_tnf
from mpo_od.formats.tracking.tracks import (
    Channel,
    Reading,
    ReadingOptions,
    Track,
    Tracking,
    against_another_nominal,
)
from mpo_od.formats.tracking.uplinks import Uplink, uplinks_of
from mpo_od.numerics.arrays import Mask
from mpo_od.remarks import remark

_SAME_SIGNAL_M_S = 0.01
_SAME_INSTANT_S = 1e-3

_READERS: dict[Format, Callable[[Path, Reading], None]] = {
    "ODF": read_odf,
    "TNF": read_tnf,
    "TDM": read_tdm,
    "IFMS Doppler": read_ifms_doppler,
    "IFMS ranging": read_ifms_ranging,
}
TRACKING_FORMATS: tuple[Format, ...] = (*_READERS, "raw IFMS")


def read_tracking(paths: Iterable[Path], options: ReadingOptions | None = None) -> Tracking:
    """One track for each channel, in the order of time."""
    reading = Reading(options or ReadingOptions())
    for path in paths:
        if (kind := identify(path)) == "raw IFMS":
            remark(f"{path}: not used: {RAW_IFMS}")
            continue
        if kind not in _READERS:
            advice = "; give the data file itself" * (kind.endswith(("label", "dump")))
            raise InputError(
                f"{path}: tracking must be ODF, TNF, TDM or IFMS; this file's format is "
                f"{kind}{advice}"
            )
        _READERS[kind](path, reading)
    tracking = reading.tracking
    _resolve_uplinks(reading)
    by_channel = defaultdict[Channel, list[Track]](list)
    for track in filter(len, tracking.tracks):
        by_channel[track.channel].append(track)
    tracking.tracks = []
    while by_channel:
        tracking.tracks += _single(tracking, Track.joined(by_channel.popitem()[1]))
    tracking.tracks.sort(key=lambda one: (one.tags[0], str(one.channel), repr(one.channel)))
    tracking.unused = +tracking.unused
    return tracking


def drop_overlaps(tracking: Tracking) -> None:
    """The same pass of one spacecraft may come in two formats, or with two count times."""
    kept: list[Track] = []

    def preference(track: Track) -> tuple[bool, float, int]:
        return "?" in track.channel.link, float(np.median(track.counts_s)), -len(track)

    for track in sorted(tracking.tracks, key=preference):
        for other in (one for one in kept if _same_signal(one.channel, track.channel)):
            track = tracking.kept(track, ~_overlap(track, other), _REPEATED)
        kept += [track] if len(track) else []
    tracking.tracks = sorted(kept, key=lambda one: (one.tags[0], str(one.channel)))


_REPEATED = "records that repeat the signal of another"


def _resolve_uplinks(reading: Reading) -> None:
    tracking, needing = reading.tracking, defaultdict[str, list[Tags]](list)
    for track, _ in reading.waiting if reading.events else ():
        needing[track.channel.sender].append(track.tags)
    tracked = {sender: np.sort(np.concatenate(parts)) for sender, parts in needing.items()}
    from_events, orphans = uplinks_of(reading.events, tracked)
    tracking.unused["ramps with a rate and no frequency to start from"] += orphans
    tracking.supporting -= orphans
    parts = defaultdict[tuple[str, str], list[Uplink]](list)
    for uplink in (*tracking.uplinks, *from_events):
        parts[uplink.station, uplink.band].append(uplink)
    tracking.uplinks = [Uplink.joined(parts[key]) for key in sorted(parts)]
    reading.waiting.reverse()
    while reading.waiting:
        track, finish = reading.waiting.pop()
        if len(track):
            finish(track)


def _single(tracking: Tracking, track: Track) -> list[Track]:
    """Sorted, and with no count that another of the channel holds too."""
    if (np.diff(track.tags) <= 0).any():
        track = track[np.lexsort((track.counts_s, track.tags))]
        new = np.append(True, (np.diff(track.tags) > 0) | (np.diff(track.counts_s) > 0))
        which, firsts = np.cumsum(new) - 1, np.flatnonzero(new)
        # Two receivers may have recorded the same signal, each with its own noise and reference.
        higher = track.uplinks_hz / np.maximum(track.uplinks_hz[firsts][which], 1.0) - 1
        higher *= track.uplinks_hz > 0
        values = against_another_nominal(track.values, higher)
        agrees = np.abs(values - values[firsts][which]) < _SAME_SIGNAL_M_S
        disputed = (np.bincount(which, ~agrees, len(firsts)) > 0)[which]
        tracking.kept(track, ~disputed, "records that contradict each other")
        track = tracking.kept(track[~disputed], new[~disputed], _REPEATED)
    for count_s in np.unique(track.counts_s)[:0:-1]:
        long = track.counts_s == count_s
        repeated = long & _overlap(track, track[track.counts_s < count_s])
        track = tracking.kept(track, ~repeated, _REPEATED)
    return [track] if len(track) else []


def _same_signal(one: Channel, other: Channel) -> bool:
    bands = zip(one.link.split("/"), other.link.split("/"), strict=True)
    return (one.kind, one.receiver, one.partner) == (
        other.kind,
        other.receiver,
        other.partner,
    ) and all("?" in pair or pair[0] == pair[1] for pair in bands)


def _overlap(track: Track, other: Track) -> Mask:
    """Whether each count holds the middle of one of `other`, or has its own middle in one."""
    middles, others = (one.tags - nanoseconds(one.counts_s / 2) for one in (track, other))
    later = np.minimum(np.searchsorted(others, middles), len(other) - 1)
    found = np.zeros(len(track), dtype=bool)
    for near in (later, np.maximum(later - 1, 0)):
        reach_s = np.maximum(track.counts_s, other.counts_s[near]) / 2 + _SAME_INSTANT_S
        found |= np.abs(others[near] - middles) < nanoseconds(reach_s)
    return found
