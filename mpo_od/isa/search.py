"""From a file of accelerometer readings to a list of events."""

import logging
import time
from pathlib import Path
from typing import Any

import numpy as np

from mpo_od.environment.time_tags import NANO, utc_texts
from mpo_od.errors import InputError
from mpo_od.formats.table import TableSource, write_table
from mpo_od.isa import swing_by
from mpo_od.isa.events import MOST_EVENTS, Event, detect
from mpo_od.isa.stretches import Craft, Stretch, read_craft, read_stretches
from mpo_od.numerics.arrays import norm
from mpo_od.remarks import collected_remarks, remark
from mpo_od.runs.store.output import claim_output, write_summary

logger = logging.getLogger(__name__)

_MOST_FIGURES = 10


def find_events(
    readings: TableSource,
    *,
    out: str | Path,
    orbit: str | Path | None = None,
    spacecraft: str | Path | None = None,
    torques: "TableSource | None" = None,
    threshold_sigma: float = 7.0,
) -> dict[str, Any]:
    """Find unexpected accelerations. Writes and returns the content of `summary.json`."""
    from mpo_od.isa import figures  # slow to import
    from mpo_od.report import plotting

    started, out = time.monotonic(), Path(out)
    if not 3 <= threshold_sigma < np.inf:
        raise InputError(f"the threshold must be 3 sigma or more, not {threshold_sigma}")
    craft = Craft() if spacecraft is None else read_craft(Path(spacecraft))
    if orbit is not None and spacecraft is None:
        raise InputError("the expected signal needs the accelerometer's place: give --spacecraft")
    if torques is not None and not (craft.mass_kg and (orbit is None or craft.inertia_kg_m2)):
        raise InputError(
            "torques need --spacecraft with mass_kg, and with an orbit also inertia_kg_m2"
        )
    with collected_remarks() as remarks:
        stretches = list(read_stretches(readings, craft, orbit, torques))
    for text in remarks:
        remark(text)
    found = [
        (one, event)
        for one in stretches
        for event in detect(one.readings - one.expected, one.step_s, threshold_sigma)
    ]
    if len(found) >= MOST_EVENTS:
        logger.warning("There are so many events that only the strongest are listed.")
    claim_output(out, "events")
    records = [_record(one, event, craft) for one, event in found]
    heading = ("start", "end", "delta_v_m_s", "sigma_m_s", "peak_m_s2")
    write_table(
        out / "events.csv", heading, ([record[key] for key in heading] for record in records)
    )

    tags = np.concatenate([one.tags for one in stretches])
    spans = [tuple((one.tags[event.samples][[0, -1]] - tags[0]) / NANO) for one, event in found]
    measured = np.vstack([one.readings for one in stretches])
    expected = np.vstack([one.expected for one in stretches])
    figure = figures.record_figure(
        utc_texts(tags[:1])[0][:19], (tags - tags[0]) / NANO, measured, expected, spans
    )
    plotting.save(figure, out / "events.png")
    for old in out.glob("event-[0-9]*.png"):
        old.unlink()
    for k in np.argsort([-record["delta_v_m_s"] for record in records])[:_MOST_FIGURES]:
        one, event = found[k]
        figure = figures.event_figure(
            records[k]["start"], one.step_s, event.accelerations_m_s2, one.torques_in(event)
        )
        plotting.save(figure, out / f"event-{k + 1}.png")
    return write_summary(
        out, "events", {"events": records} | ({"remarks": remarks} if remarks else {}), started
    )


def _record(stretch: Stretch, event: Event, craft: Craft) -> dict[str, Any]:
    record: dict[str, Any] = dict(zip(("start", "end"), stretch.dates(event.samples), strict=True))
    record |= {
        "delta_v_m_s": float(norm(event.delta_v_m_s)),
        "sigma_m_s": event.sigma_m_s,
        "delta_v_vector_m_s": event.delta_v_m_s.tolist(),
        "peak_m_s2": float(norm(event.accelerations_m_s2).max()),
    }
    if craft.mass_kg and (torques := stretch.torques_in(event)) is not None:
        where = swing_by.point_of_application(torques, event.accelerations_m_s2, craft.mass_kg)
        record |= {
            "beta": where.beta_rad,
            "point_m": where.point_m.tolist(),
            "point_sigma_m": where.sigma_m,
            "free_direction": where.free_direction.tolist(),
        }
    elif stretch.torques is not None:
        logger.warning(
            "The torques do not cover the event at %s, so its place is not given.", record["start"]
        )
    return record
