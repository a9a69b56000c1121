import runpy
from datetime import datetime
from functools import partial

import numpy as np
import pytest

import mpo_od
from mpo_od.constants import GM_PLANETS
from mpo_od.isa import swing_by
from mpo_od.isa.events import detect
from mpo_od.simulation.coloured import coloured_noise
from mpo_od.spacecraft import isa_errors

from support import RESAVINGS, ROOT, assert_refused, command

VENUS = runpy.run_path(str(ROOT / "simulations/venus_swing_by.py"))
SPECTRUM = np.array([[3e-5, 1e-7], [1e-3, 1e-8]])


def quiet_day(seed, step_s=1.0):
    """Coloured noise, a bias, a drift and the orbit's thermal term."""
    rng, times = np.random.default_rng(seed), np.arange(0, 86400, step_s)
    noise = coloured_noise(
        lambda shape: rng.normal(size=shape),
        (len(times), 3),
        step_s,
        partial(isa_errors.density, SPECTRUM),
    )
    shapes = np.column_stack([1e-5 + 0 * times, 1e-11 * times, 1e-8 * np.sin(times / 1350 + seed)])
    return noise + shapes @ rng.normal(size=(3, 3))


def bump(count, first, length, peak):
    shape = np.sin(np.pi * np.clip((np.arange(count) - first) / length, 0, 1)) ** 2
    return np.outer(shape, peak)


def write(path, readings, step_s=1.0):
    dates = np.datetime64("2026-04-01T00:00:00.000") + np.round(
        1e3 * step_s * np.arange(len(readings))
    ).astype(int)
    rows = (
        f"{date},{x:.6e},{y:.6e},{z:.6e}" for date, (x, y, z) in zip(dates, readings, strict=True)
    )
    path.write_text("\n".join(["time,ax,ay,az", *rows, ""]))
    return path


def test_the_gradient_550_km_above_venus():
    gradient = swing_by.gravity_gradient(
        GM_PLANETS[2], (6051.8e3 + 550e3) * np.array([0.6, 0, 0.8])
    )
    print(f"measured: the gradient is {-gradient[1, 1]:.4g} per s²")
    np.testing.assert_allclose(
        np.linalg.eigvalsh(gradient), [-1.12e-6, -1.12e-6, 2.24e-6], rtol=0.01
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_the_swing_bys_event_and_its_place_come_back(tmp_path, seed):
    [event] = mpo_od.find_events(**VENUS["simulate"](tmp_path, seed), out=tmp_path / "out")[
        "events"
    ]
    misses = (event["point_m"] - VENUS["POINT_M"])[[0, 2]]
    print(
        f"measured: ΔV {event['delta_v_m_s']:.4g} ± {event['sigma_m_s']:.2g} m/s, place off by "
        f"{misses} m"
    )
    assert abs(event["delta_v_m_s"] - 5.8e-4) < min(0.05 * 5.8e-4, 4 * event["sigma_m_s"])
    assert np.abs(misses).max() < 0.05 and abs(event["free_direction"][1]) > 0.999
    assert abs(event["beta"]) < np.radians(1)
    assert (
        270
        < (datetime.fromisoformat(event["end"]) - datetime.fromisoformat(event["start"])).seconds
        < 400
    )
    assert (tmp_path / "out/event-1.png").stat().st_size > 10_000


def test_100_quiet_days_raise_at_most_one_event():
    false = sum(len(detect(quiet_day(seed), 1.0, 7.0)) for seed in range(100))
    print(f"measured: {false} false events in 100 days")
    assert false <= 1


@pytest.mark.parametrize(("length", "peak"), [(6, 2e-6), (60, 5e-7), (360, 3.5e-6), (2400, 2e-6)])
def test_events_of_any_length_are_measured_within_their_error(length, peak):
    ratios = []
    for seed in range(6):
        readings = quiet_day(seed)[:40_000] + bump(
            40_000, 15_000, length, peak * np.array([0.6, 0, -0.8])
        )
        readings[9000:9500] = np.nan
        [event] = detect(readings, 1.0, 7.0)
        ratios.append((np.linalg.norm(event.delta_v_m_s) - peak * length / 2) / event.sigma_m_s)
        assert np.linalg.norm(event.delta_v_m_s) == pytest.approx(peak * length / 2, rel=0.05)
    assert np.sqrt(np.mean(np.square(ratios))) < 2.5


def test_a_weak_event_is_found_near_a_strong_one():
    readings = (
        quiet_day(1) + bump(86400, 5000, 100, [0, 1e-3, 0]) + bump(86400, 7000, 300, [3e-7, 0, 0])
    )
    sizes = [np.linalg.norm(event.delta_v_m_s) for event in detect(readings, 1.0, 7.0)]
    assert sizes == pytest.approx([0.05, 4.5e-5], rel=0.1)


def test_a_flat_pulse_is_one_event():
    readings = quiet_day(2)
    readings[30_000:30_600, 1] += 1e-6
    [event] = detect(readings, 1.0, 7.0)
    assert event.delta_v_m_s[1] == pytest.approx(6e-4, rel=0.03)


@pytest.mark.parametrize("step_s", [0.1, 1.0, 10.0])
def test_the_sampling_does_not_matter(tmp_path, step_s):
    count = round(4000 / step_s)
    readings = quiet_day(3, step_s)[:count] + bump(
        count, 2000 / step_s, 330 / step_s, [0, 3.5e-6, 0]
    )
    [event] = mpo_od.find_events(
        write(tmp_path / "isa.csv", readings, step_s), out=tmp_path / "out"
    )["events"]
    assert event["delta_v_m_s"] == pytest.approx(5.775e-4, rel=0.02)
    assert "2026-04-01T00:33:00" < event["start"] < "2026-04-01T00:34:00"


def test_the_command_takes_a_resaved_file_and_refuses_a_wrong_one(tmp_path):
    path = write(tmp_path / "isa.csv", quiet_day(4)[:2000] + bump(2000, 900, 100, [1e-6, 0, 0]))
    path.write_bytes(RESAVINGS["utf-16"](path.read_text().upper()))
    assert command("isa", "events", path, "--out", tmp_path / "out").returncode == 0
    assert len((tmp_path / "out/events.csv").read_text().splitlines()) == 2
    path.write_text("time,ax,ay\n2026-04-01T00:00:00,0,0\n")
    assert_refused(command("isa", "events", path, "--out", tmp_path / "out"), 2, "isa.csv", "az")
