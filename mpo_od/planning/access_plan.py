"""An access plan, from its inputs to its files."""

import time
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mpo_od.constants import DAY
from mpo_od.environment.time import Date, Epoch
from mpo_od.environment.time_tags import from_offsets, utc_texts
from mpo_od.errors import InputError
from mpo_od.formats.table import Table, TableSource, read_table, write_table
from mpo_od.formats.toml import read_toml, validate
from mpo_od.numerics.arrays import Array
from mpo_od.planning.access import ALL_WINDOWS, Access, AccessCase, find_accesses, statistics
from mpo_od.planning.bodies import Body
from mpo_od.planning.flights import mercury_flight, orbit_scenario
from mpo_od.quantities import in_unit
from mpo_od.runs.store.output import claim_output, write_summary
from mpo_od.scenario.scenario import Scenario
from mpo_od.settings import suggestion

MAX_TARGETS = 10_000
CASES = {name: Path(__file__).parent / "cases" / f"{name}.toml" for name in ("eureca", "mercury")}

_ALIASES = {"lat": "latitude", "lon": "longitude", "long": "longitude", "target": "name"}
_HISTOGRAMS = {
    "mean_angle_deg": "Mean angle from the axis (°)",
    "mean_distance_km": "Mean distance (km)",
    "mean_duration_s": "Mean duration of a visit (s)",
    "median_revisit_h": "Median time between visits (h)",
}


def plan_access(
    case: str | Path = "eureca",
    *,
    out: str | Path,
    targets: "TableSource | None" = None,
    scenario: Scenario | str | Path | None = None,
    field: str | Path | None = None,
    orbit: str | Path | None = None,
    kernels: Sequence[str | Path] = (),
    solution: str | Path | None = None,
    start: Date | None = None,
    days: float | None = None,
) -> dict[str, Any]:
    """Find when targets can be seen. Writes and returns the content of `summary.json`."""
    started, out = time.monotonic(), Path(out)
    path = CASES.get(str(case).lower(), Path(case))
    if not path.exists() and not path.suffix:
        raise InputError(f"'{case}' is neither a case nor a file; {suggestion(str(case), CASES)}")
    tables, text = read_toml(path)
    given = {
        key: value
        for key, value in {"start": start, "days": in_unit(days, "day", "days")}.items()
        if value is not None
    }
    chosen = validate(AccessCase, tables | given, str(path), "" if given else text)
    if targets is None and chosen.targets is None:
        raise InputError(f"{path}: it names no targets; give --targets")
    source = path.parent / str(chosen.targets) if targets is None else targets
    csv_table = read_table(source, _ALIASES, key="latitude")
    names, places = _targets_of(csv_table)
    claim_output(out, "access")
    if csv_table.path.resolve() == (out / "targets.csv").resolve():
        raise InputError(f"{source}: the results would overwrite it; choose another directory")
    first = Epoch.parse(chosen.start) if chosen.start else None
    if chosen.earth_orbit is None:
        flight = mercury_flight(
            orbit_scenario(scenario, field, orbit, kernels, None), solution, first, chosen.days
        )
        body = Body.mercury(flight.epoch, flight.duration_s)
    elif any((scenario, field, orbit, kernels, solution)):
        raise InputError(
            f"{path}: this case has its own orbit about the Earth; the case `mercury` takes another"
        )
    else:
        assert first is not None and chosen.days is not None
        body = Body.earth(first, chosen.days * DAY)
        flight = chosen.earth_orbit.flight(body, first, chosen.days * DAY)
    accesses = sorted(
        find_accesses(flight, body, chosen, body.surface(*np.radians(places).T)),
        key=lambda one: one.start_s,
    )
    _write_accesses(out / "accesses.csv", flight.epoch, names, accesses)

    groups: dict[tuple[int, str], list[Access]] = defaultdict(list)
    for access in accesses:
        groups[access.target, access.window].append(access)
        groups[access.target, ALL_WINDOWS].append(access)
    figures = {key: statistics(own) for key, own in groups.items()}
    windows = [window.name for window in chosen.windows]
    _write_targets(out / "targets.csv", names, places, [*windows, ALL_WINDOWS], figures)
    _write_histograms(out / "histograms.png", windows, figures)
    seen = {window: sum(own == window for _, own in figures) for window in (ALL_WINDOWS, *windows)}
    plan = {
        "targets": len(names),
        "targets_seen": seen.pop(ALL_WINDOWS),
        "targets_seen_by_window": seen,
    }
    return write_summary(out, "access", {"plan": plan}, started)


def _targets_of(csv_table: Table) -> tuple[list[str], Array]:
    """Names, and east longitudes and latitudes in degrees."""
    csv_table.require(("name", "latitude", "longitude"))
    if not 0 < len(csv_table.lines) <= MAX_TARGETS:
        raise InputError(f"{csv_table.path}: it must list from 1 to {MAX_TARGETS} targets")
    places = csv_table.numbers(("longitude", "latitude"), "deg")
    for row in np.flatnonzero((np.abs(places) > [360, 90]).any(axis=1))[:1].tolist():
        raise InputError(
            f"{csv_table.place(row)}: latitudes run to ±90° and east longitudes to ±360°"
        )
    names = list(csv_table.words("name"))
    csv_table.report_unused()
    return names, places


def _write_accesses(path: Path, epoch: Epoch, names: list[str], accesses: list[Access]) -> None:
    starts = utc_texts(from_offsets(epoch, np.array([one.start_s for one in accesses]), tdb=True))
    spreads = [
        f"{part}_{name}"
        for name in ("angle_deg", "distance_km")
        for part in ("least", "mean", "greatest")
    ]
    rows = (
        [
            names[one.target],
            one.window,
            start[:23],
            one.duration_s,
            *np.round([*one.angles_deg, *np.divide(one.distances_m, 1e3)], 3).tolist(),
        ]
        for one, start in zip(accesses, starts, strict=True)
    )
    write_table(path, ["name", "window", "start", "duration_s", *spreads], rows)


def _write_targets(
    path: Path,
    names: list[str],
    places: Array,
    windows: list[str],
    figures: dict[tuple[int, str], dict[str, float]],
) -> None:
    keys = list(next(iter(figures.values()), {"visits": 0}))

    def cells(own: dict[str, float]) -> list[object]:
        return [f"{own[key]:.7g}" if np.isfinite(own.get(key, np.nan)) else "" for key in keys]

    rows = (
        [name, *places[k, ::-1].tolist(), window, *cells(figures.get((k, window), {"visits": 0}))]
        for k, name in enumerate(names)
        for window in windows
    )
    write_table(path, ["name", "latitude", "longitude", "window", *keys], rows)


def _write_histograms(
    path: Path, windows: list[str], figures: dict[tuple[int, str], dict[str, float]]
) -> None:
    from mpo_od.report.plotting import literal, new_figure, save, tidy

    figure = new_figure(6.0)
    for axes, (key, label) in zip(figure.subplots(2, 2).flat, _HISTOGRAMS.items(), strict=True):
        values = [
            [
                one[key]
                for (_, own), one in figures.items()
                if own == window and np.isfinite(one[key])
            ]
            for window in windows
        ]
        axes.hist(values, bins=8, label=list(map(literal, windows)))
        axes.set(xlabel=label, ylabel="Targets")
        tidy(axes)
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside upper center", ncols=6, frameon=False
    )
    save(figure, path)
