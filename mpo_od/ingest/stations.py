"""Where each station stands: as the scenario says, or else a kernel, or else our own table."""

import math
from collections.abc import Mapping
from difflib import get_close_matches

from mpo_od.environment.stations import ESTRACK_M, STATIONS, Station
from mpo_od.environment.time import Epoch
from mpo_od.errors import InputError
from mpo_od.formats.spice import user_kernels
from mpo_od.ingest.geometry import kernel_paths
from mpo_od.ingest.settings import FileSettings
from mpo_od.remarks import remark

_SAME_PLACE_M = 0.1


def find_stations(
    named_in: Mapping[str, str], files: FileSettings, when: Epoch
) -> tuple[dict[str, Station], bool]:
    """And whether any is a kernel's, and so holds only near `when`.

    `named_in` has, by station, the file or the setting to blame if it is not known.
    """
    stations, in_kernels = {}, False
    with user_kernels.loaded(kernel_paths(files)) as loaded:
        for name, place in named_in.items():
            if name in files.stations:
                station = Station(name, files.stations[name], source="files.stations", epoch=None)
            elif loaded.files and (theirs := loaded.station(name, when)) and _is_best(theirs):
                station, in_kernels = theirs, True
            elif name in STATIONS:
                station = STATIONS[name]
            else:
                close = get_close_matches(name, STATIONS, 1, 0.85)
                raise InputError(
                    f"{place}: the station {name[:40]} is not known"
                    f"{''.join(f' (did you mean {one}?)' for one in close)}; give its position in "
                    "files.stations, or a station kernel"
                )
            stations[name] = station
    return stations, in_kernels


def _is_best(theirs: Station) -> bool:
    """ESA's `estrack` kernels disclaim accuracy. They are known by their name or their places."""
    name, known = theirs.name, ESTRACK_M.get(theirs.name)
    if "estrack" not in theirs.source.lower() and not (
        known and math.dist(known, theirs.itrf_m) < _SAME_PLACE_M
    ):
        return True
    if name not in STATIONS:
        remark(f"{theirs.source}: its place of {name} is no survey, and may be tens of metres off")
        return True
    surveyed = STATIONS[name]
    remark(
        f"{theirs.source}: not used: its place of {name}, since ESA's estrack kernels disclaim "
        f"accuracy. The surveyed place, {math.dist(surveyed.itrf_m, theirs.itrf_m):.1f} m away, is "
        f"from {surveyed.source}; files.stations comes before both"
    )
    return False
