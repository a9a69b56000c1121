"""A global mapping plan, from its inputs to its files."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mpo_od.environment.time import Date, Epoch
from mpo_od.environment.time_tags import from_offsets, utc_texts
from mpo_od.errors import InputError
from mpo_od.formats.table import write_table
from mpo_od.formats.toml import read_toml, validate
from mpo_od.numerics.arrays import Array
from mpo_od.planning.bodies import Body
from mpo_od.planning.coverage import Coverage
from mpo_od.planning.flights import Flight, mercury_flight, orbit_scenario
from mpo_od.planning.mapping import Segment, plan_strips
from mpo_od.planning.pushbroom import Instrument, Pushbroom
from mpo_od.planning.slit import Slit
from mpo_od.quantities import in_unit
from mpo_od.runs.store.output import claim_output, write_summary
from mpo_od.scenario.scenario import Scenario
from mpo_od.scenario.tables import merged

_VIHI = Path(__file__).parent / "cases" / "vihi.toml"


def plan_vihi(
    *,
    out: str | Path,
    instrument: str | Path | None = None,
    scenario: Scenario | str | Path | None = None,
    field: str | Path | None = None,
    orbit: str | Path | None = None,
    kernels: Sequence[str | Path] = (),
    attitude: str | None = None,
    solution: str | Path | None = None,
    start: Date | None = None,
    days: float | None = None,
) -> dict[str, Any]:
    """Plan a pushbroom's mapping of Mercury. Writes and returns the content of `summary.json`."""
    started, out = time.monotonic(), Path(out)
    plan = read_pushbroom(instrument)
    chosen = orbit_scenario(scenario, field, orbit, kernels, attitude)
    claim_output(out, "vihi")
    first, days = None if start is None else Epoch.parse(start), in_unit(days, "day", "days")
    if solution is None and chosen.files.orbit is None:
        first = first or max(Epoch.parse(plan.mapping.start), chosen.start)
        days = plan.mapping.days if days is None else days
    flight = mercury_flight(chosen, solution, first, days)
    body = Body.mercury(flight.epoch, flight.duration_s)
    coverage = Coverage(body, plan.instrument.dark_frame_s)
    segments = list[Segment]()
    orbits = list[int]()
    for number, strip in enumerate(plan_strips(flight, body, plan), start=1):
        coverage.add(strip, _geolocations_m(flight, plan.instrument, strip.slit.times))
        segments += strip.segments
        orbits += [number] * len(strip.segments)
    if not segments:
        raise InputError(
            f"the orbit from {flight.epoch} has no day side within the true anomalies "
            f"{list(plan.mapping.true_anomaly_deg)}; change the dates, or mapping.true_anomaly_deg"
        )
    figures = _write_timeline(out, flight, body, plan.instrument, segments, orbits)
    _write_maps(out, coverage)
    return write_summary(
        out, "vihi", {"plan": figures | {"covered_fraction": coverage.covered_fraction}}, started
    )


def read_pushbroom(path: str | Path | None) -> Pushbroom:
    """What the file leaves out is VIHI's."""
    tables, text = read_toml(source := Path(path or _VIHI))
    return validate(Pushbroom, merged(read_toml(_VIHI)[0], tables, Pushbroom), str(source), text)


def _geolocations_m(flight: Flight, instrument: Instrument, times: Array) -> Array | None:
    """One sigma at the slit's ends. The pointing is taken as known."""
    if flight.variances_m2 is None:
        return None
    return np.sqrt(flight.variances_m2(times) @ [np.tan(instrument.fov_rad / 2) ** 2, 1.0, 1.0])


def _write_timeline(
    out: Path,
    flight: Flight,
    body: Body,
    instrument: Instrument,
    segments: list[Segment],
    orbits: list[int],
) -> dict[str, Any]:
    def column(name: str) -> np.ndarray:
        return np.array([getattr(segment, name) for segment in segments])

    frames, starts_s = column("frames"), column("start_s")
    bits = frames * np.array([instrument.frame_bits(segment.binning) for segment in segments])
    starts, ends = (
        [text[:23] for text in utc_texts(from_offsets(flight.epoch, times, tdb=True))]
        for times in (starts_s, column("end_s"))
    )
    timeline = {
        name: column(name)
        for name in (
            "binning",
            "integration_s",
            "repetition_s",
            "frames",
            "resolution_m",
            "lowest_snr",
        )
    }
    timeline["compressed_mbit"] = bits / instrument.compression / 1e6
    figures = {
        "orbits": orbits[-1],
        "segments": len(segments),
        "start": starts[0],
        "end": ends[-1],
        "frames": {
            f"bin{binning}": int(frames[column("binning") == binning].sum())
            for binning in instrument.binnings
        },
        "mean_resolution_m": float(np.average(column("resolution_m"), weights=frames)),
        "uncompressed_gbit": float(bits.sum() / 1e9),
        "compressed_gbit": float(bits.sum() / instrument.compression / 1e9),
    }
    if (geolocations_m := _geolocations_m(flight, instrument, starts_s)) is not None:
        timeline["geolocation_m"] = geolocations_m
        figures["geolocation_rms_m"] = float(np.sqrt(np.average(geolocations_m**2, weights=frames)))
    slit = Slit.at(np.maximum(starts_s + instrument.dark_frame_s, 0.0), flight, body)
    for name, table in (
        ("timeline", timeline),
        ("geometry", slit.table(body, instrument.ifov_rad, instrument.fov_rad)),
    ):
        cells = (np.round(values, 6).tolist() for values in table.values())
        write_table(
            out / f"{name}.csv",
            ["orbit", "start", "end", *table],
            zip(orbits, starts, ends, *cells, strict=True),
        )
    return figures


def _write_maps(out: Path, coverage: Coverage) -> None:
    from matplotlib.colors import Normalize  # slow to import

    from mpo_od.report.plotting import save, world_map

    maps = {
        "coverage": (
            1.0 * (coverage.redundancy > 0),
            "Observed (1) or not (0)",
            "cividis_r",
            Normalize(0, 1),
        ),
        "redundancy": (1.0 * coverage.redundancy, "Observations", "viridis", Normalize(0, 5)),
        "resolution": (coverage.resolution_m, "Best resolution (m/px)", "viridis_r", Normalize()),
        "snr": (coverage.snr, "Best signal-to-noise ratio", "magma", Normalize(0)),
        "geolocation": (
            coverage.geolocation_m,
            "Geolocation error from the orbit (m)",
            "viridis",
            Normalize(0),
        ),
    }
    for name, arguments in maps.items():
        (out / f"{name}.png").unlink(missing_ok=True)
        if np.isfinite(arguments[0]).any():
            save(world_map(*arguments), out / f"{name}.png")
