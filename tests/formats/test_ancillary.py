import astropy_iers_data
import naif_eop_predict
import numpy as np
import pytest

import mpo_od
from mpo_od.environment.leap_seconds import packaged_leap_seconds, using_leap_seconds
from mpo_od.environment.time_tags import NANO, parse_tags, utc_texts
from mpo_od.formats.earth import read_finals
from mpo_od.formats.media.cards import read_cards
from mpo_od.formats.media.weather import read_weather
from mpo_od.formats.spacecraft.aem import read_aem
from mpo_od.ingest.ancillary import Ancillary
from mpo_od.ingest.settings import FileSettings
from mpo_od.runs.inspection import describe

from support import RESAVINGS, ROOT, damaged

FOLDER = ROOT / "data/stations"
with open(astropy_iers_data.IERS_A_FILE) as file:  # noqa: PTH123
    FINALS = "".join(line for line in file if line.startswith("26 3"))
LEAPS = (
    "# MJD, date, TAI-UTC\n    57754.0    1  1 2017       37\n    61587.0    1  7 2027       38\n"
)
TEXTS = {path.name: path.read_text() for path in FOLDER.iterdir()} | {
    "finals": FINALS,
    "leaps": LEAPS,
}


@pytest.mark.parametrize("name", TEXTS)
def test_a_file_as_people_save_it(tmp_path, name):
    (path := tmp_path / name).write_text(TEXTS[name])
    clean = describe(path)
    for way, resave in RESAVINGS.items():
        content = resave(TEXTS[name])
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        assert describe(path) == clean, way


@pytest.mark.parametrize("name", TEXTS)
def test_damage_gives_a_message_or_nothing(tmp_path, name):
    messages = []
    for seed in range(150):
        (path := tmp_path / name).write_bytes(damaged(TEXTS[name], seed))
        try:
            describe(path)
        except mpo_od.InputError as error:
            messages.append(str(error))
    assert len(messages) > 20 and [text for text in messages if name not in text] == []


def test_real_cards_against_a_plain_evaluation(outside):
    folder, (noon,) = outside / "data/formats/media", parse_tags(["2006-02-01T15:00:00"], "UTC")
    wet = read_cards(folder / "S18TIGE2006_032_2006_059.TRO")[0]
    x = 2 * (9 * 3600 - 0.001) / (12 * 3600 - 0.001) - 1
    assert len(wet.coefficients) == 10 and (wet.medium, wet.site) == ("wet", "C10")
    assert wet.at(np.array([noon]))[0] == pytest.approx(
        sum(c * x**k for k, c in enumerate(wet.coefficients)), abs=1e-12
    )
    dry = read_cards(folder / "1972_001_2048_001_tro.csp")[1]
    period, mean, *waves = dry.coefficients
    phase = (
        2
        * np.pi
        * (np.datetime64("2006-02-01T15") - np.datetime64("1972-01-01T00")).astype(int)
        * 3600
        / period
    )
    plain = mean + sum(
        waves[2 * k] * np.cos((k + 1) * phase) + waves[2 * k + 1] * np.sin((k + 1) * phase)
        for k in range(4)
    )
    assert dry.at(np.array([noon]))[0] == pytest.approx(plain, abs=1e-6) and 2.04 < plain < 2.07


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("SCID(121).", "SCID(121)", "line 10: .*no full stop"),
        ("CHPART", "PLASMA", "line 10: MODEL"),
        ("26/03/17,00:00) DSN(C10) S", "26/02/30) DSN(C10) S", "no date"),
        ("DSN(025).", "DSN(025)", "given twice"),
    ],
)
def test_bad_cards(tmp_path, old, new, words):
    (tmp_path / "cards").write_text(TEXTS["cards.csp"].replace(old, new))
    with pytest.raises(mpo_od.InputError, match=words):
        read_cards(tmp_path / "cards")


def test_weather_as_the_archives_table(tmp_path):
    rows = (line.split() for line in TEXTS["weather.txt"].splitlines()[5:])
    (tmp_path / "table").write_text(
        "".join(f"10 2026 74 {row[0][:2]} 0 {' '.join(row[1:])}\n" for row in rows)
    )
    for one, other in zip(
        read_weather(tmp_path / "table"), read_weather(FOLDER / "weather.txt"), strict=True
    ):
        assert (
            (one.tags == other.tags).all()
            and (one.values == other.values).all()
            and one.site == "C10"
        )
    assert describe(tmp_path / "table")[0].endswith("weather")


@pytest.mark.parametrize(("direction", "sign"), [("A2B", 1), ("B2A", -1)])
def test_an_aem_turns_the_right_way(tmp_path, direction, sign):
    """A frame turned by +60° about z has its x axis at +60°."""
    (tmp_path / "turn").write_text(TEXTS["attitude.aem"].replace("A2B", direction))
    history = read_aem(tmp_path / "turn")
    assert history.at(history.tags[-1:])[0, :, 0] == pytest.approx(
        [0.5, sign * 0.866025, 0], abs=1e-5
    )


@pytest.mark.parametrize(
    "text",
    [
        LEAPS,
        "3692217600 37 # 1 Jan 2017\n4023388800 38\n",
        "KPL/LSK\n\\begindata\nDELTET/DELTA_AT = ( 37, @2017-JAN-1\n 38, @2027-JUL-1 )\n",
    ],
    ids=["IERS", "NTP", "NAIF"],
)
def test_a_users_leap_second_comes_first(tmp_path, text):
    (tmp_path / "table").write_text(text)
    table, dates = (
        Ancillary.read(FileSettings(kernels=(str(tmp_path / "table"),))).leap_seconds,
        ["2027-06-30T23:59:59", "2027-07-01T00:00:00"],
    )
    assert "2027-07-01" not in packaged_leap_seconds()
    with using_leap_seconds(table):
        tags = parse_tags(dates, "UTC")
        assert np.diff(tags) == 2 * NANO and utc_texts(tags + NANO)[0].startswith(
            "2027-06-30T23:59:60"
        )


def test_a_leap_second_that_only_the_finals_have(tmp_path):
    lines = FINALS.splitlines()
    lines[9:] = [f"{line[:58]}{float(line[58:68]) + 1:10.7f}{line[68:]}" for line in lines[9:]]
    (tmp_path / "finals").write_text("\n".join(lines))
    with pytest.raises(mpo_od.InputError, match="disagree about one on 2026-03-09"):
        read_finals(tmp_path / "finals")


def test_files_are_known_by_their_content_wherever_they_are_given():
    for key in ("tracking", "kernels"):
        found = Ancillary.read(FileSettings(**{key: (str(FOLDER),)}))
        assert found.used.keys() == {"AEM", "media cards", "ocean loading", "weather"}
    assert (
        Ancillary.read(FileSettings(kernels=(naif_eop_predict.eop_predict,)))
        .orientation[0]
        .measured_until_s
        < 8.5e8
    )
