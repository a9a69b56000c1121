"""The DSN's weather files (820-013, TRK-2-24): by day with headings, or as the PDS's table."""

import re
from pathlib import Path

import numpy as np

from mpo_od.environment.stations import plain_name
from mpo_od.environment.time_tags import from_ordinal
from mpo_od.errors import InputError
from mpo_od.formats.media.calibrations import RANGES, Quantity, Samples
from mpo_od.formats.text import numbered_lines, parse_number, read_text, require_whole_end
from mpo_od.remarks import remark

_MAX_BYTES = 200_000_000
_DAY = re.compile(r"DATE:\s*(\d\d)\d{4}\s+DOY:\s*(\d+)\s+DSS:?\s*(\d+)", re.IGNORECASE)
_HEADING = re.compile(r"[A-Z(#-][^\d]*(H2[O0][^\d]*)?", re.IGNORECASE)
# After the time: the dew point, temperature (°C), pressure, vapour pressure (hPa) and humidity (%)
_COLUMNS: dict[Quantity, tuple[int, float]] = {
    "temperature": (6, 273.15),
    "pressure": (7, 0.0),
    "humidity": (9, 0.0),
}


def read_weather(path: Path) -> list[Samples]:
    rows, day, text = list[list[float]](), list[int](), read_text(path, _MAX_BYTES)
    lines = numbered_lines(text)
    for number, line in lines:
        place, words = f"{path}, line {number}", line.replace(",", " ").split()
        if found := _DAY.match(line):
            day = [
                int(found[3]),
                int(found[1]) + (1900 if int(found[1]) >= 69 else 2000),
                int(found[2]),
            ]
        elif len(words) == (6 if day else 10) and words[0][0].isdigit():
            values = [parse_number(word, place) for word in words]
            rows.append(row := [*day, *divmod(values[0], 100), *values[1:]] if day else values)
            if not (
                1972 <= row[1] < 2200
                and 1 <= row[2] <= 366
                and 0 <= row[3] <= 24
                and 0 <= row[4] < 60
            ):
                raise InputError(f"{place}: there is no such time")
        elif not (line.startswith("#") or _HEADING.fullmatch(line)):
            raise InputError(
                f"{place}: a line of weather has its time and five numbers; is it cut short?"
            )
    if not rows:
        raise InputError(f"{path}: it holds no line of weather")
    require_whole_end(
        text, f"{path}, line {lines[-1][0]}", [line.split()[-1] for _, line in lines[-5:]]
    )
    table, samples = np.array(rows), []
    tags = from_ordinal(
        table[:, 1].astype(int), table[:, 2].astype(int), table[:, 3:5] @ [3600.0, 60.0]
    )
    for quantity, (column, zero) in _COLUMNS.items():
        values, (lowest, highest) = table[:, column] + zero, RANGES[quantity]
        if not (sound := (values >= lowest) & (values <= highest)).all():
            remark(
                f"{path}: not used: {(~sound).sum()} values of {quantity} that are missing or "
                "cannot be right"
            )
        for site in np.unique(table[sound, 0]).astype(int).tolist():
            own = np.flatnonzero(sound & (table[:, 0] == site))
            own = own[np.argsort(tags[own], kind="stable")]
            name = f"C{site}" if site in (10, 40, 60) else plain_name(f"DSS-{site}")
            samples.append(Samples(quantity, name, tags[own], values[own]))
    return samples
