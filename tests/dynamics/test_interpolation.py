import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import mpo_od
from mpo_od.dynamics.interpolation import InterpolatedOrbit
from mpo_od.environment.orbit import OrbitSegment, States
from mpo_od.formats.orbits.oem import read_oem, write_oem
from mpo_od.simulation.synthetic_field import synthetic_field

from support import EPOCH, STATE

FIELD = synthetic_field(4)
ORBIT = mpo_od.propagate(STATE, EPOCH, 6000, FIELD)
PROBES = np.arange(100.0, 5900, 7)


def as_written(times, orbit=ORBIT):
    """Rounded to 1 mm and 1 µm/s, like an OEM's."""
    states = orbit.states(np.sort(times))
    return States(states.times, states.positions.round(3), states.velocities.round(6))


def errors_m(table, orbit=ORBIT):
    covered = PROBES[table.covers(PROBES)]
    return np.linalg.norm(table.states(covered).positions - orbit.positions(covered), axis=1)


@given(st.integers(0, 2**32))
def test_uneven_and_close_states_do_no_harm(seed):
    rng = np.random.default_rng(seed)
    times = np.arange(0.0, 6001, 60)
    extra = rng.choice(times[1:-1], 8, replace=False) + rng.choice([-1, 1], 8) * 10 ** rng.uniform(
        -4, 1.4, 8
    )
    burst = rng.choice(times[1:-3]) + np.arange(1, rng.integers(1, 90)) * 0.97
    errors = errors_m(
        InterpolatedOrbit.through(
            [OrbitSegment.whole(as_written(np.unique([*times, *extra, *burst])))]
        )
    )
    assert len(errors) == len(PROBES) and errors.max() < 0.01


def test_no_polynomial_reaches_across_a_gap_a_manoeuvre_or_a_wrong_state():
    kicked = mpo_od.propagate(
        STATE, EPOCH, 6000, FIELD, pulses=[mpo_od.Pulse(1040.0, np.array([0, 1.0, 0]))]
    )
    states = as_written(np.r_[0:3000:60.0, 3900:6001:60.0], kicked)
    states.positions[70] += 50
    errors = errors_m(InterpolatedOrbit.through([OrbitSegment.whole(states)]), kicked)
    assert 0.7 * len(PROBES) < len(errors) < 0.85 * len(PROBES) and errors.max() < 0.01


def written(folder, *parts, extra=""):
    write_oem(folder / "o.oem", [(EPOCH, as_written(times)) for times in parts])
    text = (folder / "o.oem").read_text()
    (folder / "o.oem").write_text(text.replace("META_STOP", extra + "META_STOP"))
    return read_oem(folder / "o.oem")


def test_overlapping_and_nested_segments_leave_no_hole(tmp_path):
    orbit = written(tmp_path, np.r_[0:6001:60.0], np.r_[1010:2000:60.0], np.r_[1500:3000:45.0])
    errors = errors_m(InterpolatedOrbit.through(orbit.segments))
    assert len(errors) == len(PROBES) and errors.max() < 0.01


def test_states_outside_the_useable_span_serve_to_interpolate(tmp_path):
    span = "USEABLE_START_TIME = 2026-04-01T00:10:30\nUSEABLE_STOP_TIME = 2026-04-01T00:20:30\n"
    orbit = written(tmp_path, np.r_[0:6001:120.0], extra=span)
    table, times = InterpolatedOrbit.through(orbit.segments), np.array([629.0, 631, 1229, 1231])
    assert table.covers(times - (orbit.epoch - EPOCH)).tolist() == [False, True, True, False]
    np.testing.assert_allclose(
        table.states(times[1:3] - 720).positions, ORBIT.positions(times[1:3]), rtol=0, atol=0.01
    )


def test_a_segment_about_the_sun_is_counted_as_not_used(tmp_path, caplog):
    written(tmp_path, np.r_[0:601:60.0], np.r_[600:1201:60.0])
    (tmp_path / "o.oem").write_text((tmp_path / "o.oem").read_text().replace("MERCURY", "SUN", 1))
    assert len(read_oem(tmp_path / "o.oem").states) == 11
    assert "not used: 11 states about SUN" in caplog.text
