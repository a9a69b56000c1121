"""Where the stations stand, and who says so."""

import math

import numpy as np
import pytest
import spiceypy

import mpo_od
from mpo_od.environment.stations import ESTRACK_M, STATIONS
from mpo_od.ingest.settings import FileSettings
from mpo_od.ingest.stations import find_stations

from support import EPOCH, SMALL


@pytest.mark.parametrize(
    "name, apart_m", [("MALARGUE", 22.6), ("NEW-NORCIA", 3.4), ("CEBREROS", 0.4)]
)
def test_esas_stations_stand_where_the_surveys_have_them(outside, name, apart_m):
    table = (outside / "data/README.md").read_text().replace("−", "-")
    assert all(f"{metres:.3f}"[:-1] in table for metres in STATIONS[name].itrf_m)
    surveyed = STATIONS[name].drifted_to(mpo_od.Epoch.parse("2003-01-01")).itrf_m
    assert math.dist(surveyed, ESTRACK_M[name]) == pytest.approx(apart_m, abs=0.1)


def test_each_station_has_a_source_an_epoch_and_an_accuracy():
    assert all(one.source and one.epoch and 0 < one.accuracy_m < 1 for one in STATIONS.values())


@pytest.mark.parametrize(
    "file, moved_m, yields",
    [("estrack_v09.bsp", 5, True), ("esa.bsp", 0, True), ("survey.bsp", 5, False)],
)
def test_an_estrack_kernel_yields_to_the_survey(tmp_path, caplog, file, moved_m, yields):
    place = np.add(ESTRACK_M["MALARGUE"], [moved_m, 0, 0])
    handle = spiceypy.spkopn(str(tmp_path / file), "site", 0)
    states = np.tile([*place / 1000, 0, 0, 0], (2, 1))
    spiceypy.spkw09(handle, 399508, 399, "ITRF93", 0, 2e9, "site", 1, 2, states, [0, 2e9])
    spiceypy.spkcls(handle)
    names = "KPL/FK\n\\begindata\nNAIF_BODY_NAME += 'MALARGUE'\nNAIF_BODY_CODE += 399508\n"
    (tmp_path / "names.tf").write_text(names)
    files = FileSettings(kernels=(str(tmp_path / file), str(tmp_path / "names.tf")))
    found = find_stations({"MALARGUE": "t.tdm"}, files, EPOCH)[0]["MALARGUE"]
    assert found.itrf_m == pytest.approx(STATIONS["MALARGUE"].itrf_m if yields else place, abs=1e-6)
    assert ("disclaim accuracy" in caplog.text) == yields


def test_a_simulation_takes_a_station_of_ones_own(tmp_path):
    small = SMALL.changed({"arcs.days": 1, "estimation.degree": 2})
    own = {
        "tracking.stations": ["Barstow"],
        "files.stations": {"Barstow": STATIONS["DSS-25"].itrf_m},
    }
    ours, theirs = (
        mpo_od.covariance(small.changed(changes), out=tmp_path / str(k), workers=1, report=False)
        for k, changes in enumerate((own, {"tracking.stations": ["DSS-25"]}))
    )
    assert ours.solution.parameters.sigmas == pytest.approx(
        theirs.solution.parameters.sigmas, rel=1e-3
    )
    assert next(ours.solution.arcs()).residuals[0].station == "BARSTOW"
    with pytest.raises(mpo_od.InputError, match=r"files\.stations"):
        small.changed({"tracking.stations": ["Barstow"]})
