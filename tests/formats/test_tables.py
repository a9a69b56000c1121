import gc
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mpo_od
from mpo_od.environment.time_tags import NANO, parse_tags, utc_texts
from mpo_od.formats.spacecraft.telemetry import read_manoeuvres, read_readings
from mpo_od.formats.table import read_table, write_table

from support import RESAVINGS, ROOT, damaged

TEXT, LOG = ((ROOT / f"data/{name}.csv").read_text() for name in ("accelerometer", "manoeuvres"))
HEADING, *ROWS = TEXT.splitlines()
VALUES = np.array([row.split(",")[1:] for row in ROWS], dtype=float)
TAGS = parse_tags([row.split(",")[0] for row in ROWS], "UTC")

SAME = RESAVINGS | {
    "semicolons": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs": lambda text: text.replace(",", "\t"),
    "quoted": lambda text: "\n".join('"' + row.replace(",", '","') + '"' for row in text.split()),
    "unsorted": lambda _: "\n".join([HEADING, *ROWS[::-1], ROWS[1]]),
    "comments": lambda text: "# ISA\n" + text + ",,,\n",
    "units": lambda text: text.replace(HEADING, "Time (UTC), ax [m/s^2], a_y (m s-2), az_m_s2"),
    "title": lambda text: "ISA readings, by time\nMarch\n" + text,
    "row-of-units": lambda text: text.replace(HEADING, HEADING + "\nUTC,m/s/s,m s^-2,[m/sec2]"),
    "spaces": lambda text: text.replace(",", "  "),
    "day-first": lambda text: text.replace("2026-03-15T", "15.03.2026 "),
    "month-first": lambda text: text.replace("2026-03-15T", "03/15/2026 "),
    "two-columns": lambda text: text.replace("time", "date,time").replace("15T", "15,"),
    "zulu": lambda text: text.replace("5,", "5Z,"),
    "more-columns": lambda text: "".join(
        f"{k or 'row'},{line}\n" for k, line in enumerate(text.split())
    ),
}


def saved(folder, content):
    (folder / "mine.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / "mine.csv"


@pytest.mark.parametrize("resave", SAME)
def test_a_file_as_people_save_it(tmp_path, resave):
    readings = read_readings(saved(tmp_path, SAME[resave](TEXT)))
    np.testing.assert_array_equal(readings.tags, TAGS)
    np.testing.assert_array_equal(readings.accelerations_m_s2, VALUES)


def test_units_and_the_time_scale_of_the_heading_are_applied(tmp_path):
    readings = read_readings(saved(tmp_path, TEXT.replace(HEADING, "time_tai,ax (µm/s²),ay,az")))
    np.testing.assert_allclose(readings.accelerations_m_s2, VALUES * [1e-6, 1, 1])
    np.testing.assert_array_equal(TAGS - readings.tags, 37 * NANO)


def test_nan_and_an_empty_cell_are_gaps(tmp_path):
    readings = read_readings(
        saved(tmp_path, TEXT.replace("4.034e-07", "NaN").replace("3.118e-07", ""))
    )
    assert np.isnan(readings.accelerations_m_s2).all(axis=1).tolist() == [False, True, True, False]


def test_a_manoeuvre_log(tmp_path):
    log = read_manoeuvres(
        saved(tmp_path, LOG.replace("dvx", "dvx (km/s)").replace("2.0e-03", "", 1))
    )
    assert log.delta_vs_m_s[2].tolist() == [410, 0.12, -0.25]
    np.testing.assert_array_equal(
        [log.sigmas_m_s, log.durations_s], [[np.nan, 2e-3, 1e-2], [0, 0, 90]]
    )


@pytest.mark.parametrize(
    "read, text, message",
    [
        (read_readings, "", "empty"),
        (read_readings, HEADING, "fewer than two"),
        (read_readings, TEXT[:-12], "line 5: 3 values stand under 4"),
        (read_readings, TEXT.replace(",az", ",z"), "no column 'az'"),
        (read_readings, TEXT.replace("ax", "ax (mGal)"), "'ax' is in 'mgal'"),
        (read_readings, TEXT.replace("time", "time (local)"), "'time' is in 'LOCAL'"),
        (read_readings, TEXT.replace("e-0", "e+0"), "cannot be in m/s²"),
        (read_readings, TEXT.replace("4.034e-07", "inf"), "line 3, ax: 'inf'"),
        (read_readings, TEXT.replace("2026-03-15", "03/04/2026"), "line 2: .* not a date"),
        (read_readings, TEXT.replace(":15", ":05"), "line 3: line 2 has the same time"),
        (read_manoeuvres, LOG.replace("1.7e-02", "nan"), "line 3, dvy: 'nan'"),
        (read_manoeuvres, LOG.replace(",90", ",-1"), "line 4: a duration"),
        (
            read_manoeuvres,
            LOG.replace("duration", "frame").replace(",0\n", ",RTN\n"),
            "line 2: the frame 'RTN'",
        ),
    ],
    ids=range(13),
)
def test_bad_files_name_the_place_and_the_cause(tmp_path, read, text, message):
    with pytest.raises(mpo_od.InputError, match=rf"mine\.csv.*{message}"):
        read(saved(tmp_path, text))


@given(st.sampled_from([(read_readings, TEXT), (read_manoeuvres, LOG)]), st.integers(0, 2**32))
def test_damage_gives_a_table_or_a_refusal(tmp_path_factory, case, seed):
    try:
        assert (
            np.diff(case[0](saved(tmp_path_factory.getbasetemp(), damaged(case[1], seed))).tags) > 0
        ).all()
    except mpo_od.InputError as error:
        assert "mine.csv" in str(error)


def test_a_name_never_becomes_a_formula(tmp_path):
    write_table(tmp_path / "out.csv", ["name", "value"], [["=1+1", -2.5], ['a,"b"', 1]])
    assert (tmp_path / "out.csv").read_text() == 'name,value\n\'=1+1,-2.5\n"a,""b""",1\n'


def test_a_name_keeps_its_line_break_and_a_guessed_code_page_is_named(tmp_path, caplog):
    (tmp_path / "sites.csv").write_bytes('name,lat\n"Dürer\nrim",21\n'.encode("cp1252"))
    assert read_table(tmp_path / "sites.csv", key="name").words("name") == ["Dürer\nrim"]
    assert "sites.csv is not Unicode" in caplog.text


def test_a_refused_file_leaves_the_garbage_collector_on(tmp_path):
    with pytest.raises(mpo_od.InputError):
        read_table(tmp_path / "absent.csv")
    assert gc.isenabled()


@pytest.mark.parametrize(
    "heading, first, step",
    [
        ("time (MJD)", "61114", 86400),
        ("JD UTC", "2461114.5", 86400),
        ("time [s past J2000 TT]", "826804869.184", 1),
    ],
)
def test_times_as_counts(tmp_path, heading, first, step):
    counts = [Decimal(first) + Decimal(int(tag - TAGS[0]) // NANO + 5) / step for tag in TAGS]
    rows = [f"{count},{row.partition(',')[2]}" for count, row in zip(counts, ROWS, strict=True)]
    tags = read_readings(saved(tmp_path, "\n".join([f"{heading},ax,ay,az", *rows, ""]))).tags
    assert np.abs(tags - TAGS).max() <= 1


def test_one_date_that_leaves_no_doubt_settles_the_others(tmp_path):
    log = read_manoeuvres(
        saved(
            tmp_path,
            LOG.replace("2026-03-15T", "03/04/2026 ").replace("2026-03-16T", "16/04/2026 "),
        )
    )
    assert utc_texts(log.tags)[0].startswith("2026-04-03")


@pytest.mark.parametrize("names", ["q1,q2,q3,q4", "q0,q1,q2,q3", "quat_1,quat_2,quat_3,quat_4"])
def test_a_quaternion_of_unknown_order_is_refused(tmp_path, names):
    text = "\n".join([f"{HEADING},{names}", *(f"{row},0,0,0,1" for row in ROWS), ""])
    with pytest.raises(mpo_od.InputError, match="ambiguous"):
        read_readings(saved(tmp_path, text))


def test_a_column_that_is_not_used_is_named(tmp_path, caplog):
    read_readings(
        saved(
            tmp_path, "\n".join([f"ax_sigma,{HEADING},flag", *(f"1,{row},0" for row in ROWS), ""])
        )
    )
    assert "not used: the columns 'ax_sigma', 'flag'" in caplog.text


@pytest.mark.parametrize(
    "fill", ["-1e31,3,4", "-9999,3,4", "-999.9,-999.9,-999.9", "0,0,0", "9.96921e36,1,1"]
)
def test_a_fill_value_is_a_counted_gap(tmp_path, caplog, fill):
    values = np.random.default_rng(0).normal([-800, 300, 100], 5, (40, 3))
    rows = [
        f"2026-03-15T00:00:{k:02d},{x:.1f},{y:.1f},{z:.1f}" for k, (x, y, z) in enumerate(values)
    ]
    rows[7] = f"2026-03-15T00:00:07,{fill}"
    readings = read_readings(
        saved(tmp_path, "\n".join(["time,ax [nm/s2],ay [nm/s2],az [nm/s2]", *rows, ""]))
    )
    assert np.flatnonzero(np.isnan(readings.accelerations_m_s2[:, 0])).tolist() == [7]
    assert "line 9: a fill value" in caplog.text
