from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mpo_od
from mpo_od.modelling.parameters import look_up
from mpo_od.scenario.presets import PRESETS
from mpo_od.spacecraft.plates import BUILT_IN_PLATES

from support import RESAVINGS, ROOT, SMALL, SMALL_TOML, damaged


def load(folder, content):
    path = folder / "mine.toml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return mpo_od.load_scenario(path)


@pytest.mark.parametrize("name", PRESETS)
def test_a_preset_survives_being_stored(name):
    scenario = mpo_od.load_scenario(name)
    assert mpo_od.Scenario.model_validate_json(scenario.model_dump_json()) == scenario


def test_a_file_builds_on_a_preset_and_finds_its_plates_beside_it():
    scenario = mpo_od.load_scenario(ROOT / "data/scenario.toml")
    assert (scenario.seed, scenario.arcs.days, scenario.estimation.degree) == (7, 10, 20)
    assert [plate.area_m2 for plate in scenario.spacecraft.plates] == [
        plate.area_m2 for plate in BUILT_IN_PLATES
    ]


@pytest.mark.parametrize("resave", RESAVINGS)
def test_a_file_as_people_save_it(tmp_path, resave):
    assert load(tmp_path, RESAVINGS[resave](SMALL_TOML)) == SMALL


def test_tomls_own_dates(tmp_path):
    assert load(tmp_path, "[arcs]\nstart = 2026-04-01T02:00:00+02:00").start == mpo_od.Epoch.parse(
        "2026-04-01 UTC"
    )
    assert load(tmp_path, "[arcs]\nstart = 2026-04-01").start == mpo_od.Epoch.parse(
        "2026-04-01 TDB"
    )


@pytest.mark.parametrize(
    "text, message",
    [
        ("[arcs]\n\ndyas = 3", "line 3: arcs.dyas: no such setting; did you mean 'days'"),
        ("days = 3", "line 1: days: no such setting; did you mean 'arcs.days'"),
        ("[trackng]\ncount_s = 3", "line 1: trackng: .* did you mean 'tracking'"),
        (
            "[[estimation.stages]]\n[[estimation.stages]]\nbias = true",
            r"line 3: estimation.stages\[2\].bias: .* 'biases'",
        ),
        ("[arcs]\ndays = -1", "line 2: arcs.days: .* not -1"),
        ("[arcs]\ndays = nan", "line 2: arcs.days"),
        ("[arcs]\ndays = true", "line 2: arcs.days"),
        ("[arcs]\ndays = 1e9", "line 2: arcs.days"),
        ("[estimation]\ndegree = 5000", "line 2: estimation.degree"),
        ("[estimation]\nfixed = ['bais']", "no parameter matches 'bais'; did you mean 'bias'"),
        ("[estimation]\nshared = {bias = 0}", "line 2: estimation.shared.bias"),
        ("[tracking]\nstations = ['DSS-52']", "line 2: .* 'DSS-52' is not known; did you mean"),
        ("[dynamics]\nforces = ['planet']", "line 2: .* did you mean 'planets'"),
        ("[orbit]\neccentricity = 0.4", "orbit: the orbit hits Mercury"),
        ("[orbit]\nepoch = '03/04/2026'", "line 2: orbit.epoch: .* not a date"),
        ("[orbit]\nepoch = '2200-01-01'", "arc 0 .* outside the Earth orientation kernels"),
        ("[orbit]\nepoch = '9999-01-01'", "outside the planetary ephemeris"),
        ("preset = 'quik'", "did you mean 'quick'"),
        ("format_version = 2", "format_version 2"),
        ("[arcs\n", "not valid TOML: .* line 1"),
        ("seed = 1\nSEED = 2", "given twice"),
        ("seed = " + "[" * 5000, "nested too deeply"),
    ],
    ids=range(22),
)
def test_bad_scenarios_name_the_place_and_the_cause(tmp_path, text, message):
    with pytest.raises(mpo_od.InputError, match=rf"mine\.toml.*{message}"):
        load(tmp_path, text)


def test_a_bad_plate_is_found_in_its_own_file(tmp_path):
    text = (ROOT / "data/plates.toml").read_text()
    (tmp_path / "plates.toml").write_text(text.replace("area_m2 = 4.08", "area = 4.08", 1))
    line = text[: text.index("area_m2 = 4.08")].count("\n") + 1
    with pytest.raises(
        mpo_od.InputError, match=rf"plates\.toml, line {line}: plates\[3\]\.area: .*'area_m2'"
    ):
        load(tmp_path, "[spacecraft]\nplates = 'plates.toml'")


@given(st.integers(0, 2**32))
def test_damage_gives_a_scenario_or_a_refusal(tmp_path_factory, seed):
    try:
        assert load(tmp_path_factory.getbasetemp(), damaged(SMALL_TOML, seed)).arcs.count > 0
    except mpo_od.InputError as error:
        assert "mine.toml" in str(error)


@settings(max_examples=25)
@given(
    st.floats(50, 70), st.floats(0.05, 130), st.sampled_from([3, 12, 24, 72, 240]), st.floats(1, 40)
)
def test_arcs_fill_the_mission_exactly(offset_days, days, length_h, exclusion):
    start = (SMALL.start + offset_days * 86400).isoformat(0)
    scenario = SMALL.changed(
        {
            "arcs": {"start": start, "days": days, "length_h": length_h},
            "tracking.solar_exclusion_radii": exclusion,
        }
    )
    spans = scenario.spans()
    assert [span.index for span in spans] == [arc for task in scenario.tasks() for arc in task]
    assert spans[0].epoch == scenario.start
    assert sum(span.duration_s for span in spans) == pytest.approx(days * 86400)
    assert min(span.duration_s for span in spans) > 3599
    assert all(
        abs(later.epoch - earlier.epoch - earlier.duration_s) < 1e-6
        for earlier, later in pairwise(spans)
    )


def test_a_simulation_cannot_start_before_its_orbit(tmp_path):
    with pytest.raises(mpo_od.InputError, match=r"arcs\.start .* after orbit\.epoch"):
        mpo_od.run(mpo_od.Scenario().changed({"arcs.start": "2020-01-01"}), out=tmp_path)


@pytest.mark.parametrize(
    "text, ties, shared",
    [
        ("ties = false", False, {"thermal_orbit": "all"}),
        ("shared = {}", True, {}),
        ("shared = false", True, {}),
        ("shared = { thermal_orbit = false, bias = 7 }", True, {"bias": 7}),
        ("also = ['tide']", True, {}),
    ],
)
def test_a_scenario_can_undo_what_its_preset_set(tmp_path, text, ties, shared):
    estimation = load(tmp_path, f"preset = 'more'\n[estimation]\n{text}").estimation
    assert (estimation.ties is not None, estimation.shared) == (ties, shared)


def test_older_keys_and_names_with_dots():
    scenario = SMALL.changed({"estimation.also": ["tide"], "estimation.priors.tide.k2_imag": 0.1})
    assert scenario.estimation.also == scenario.estimation.solve_for == ("tide",)
    assert scenario.estimation.priors.by_name == {"tide.k2_imag": 0.1}
    assert scenario.estimation.priors.k2 == 1 and scenario.estimation.priors.graviton_m == 1e14
    assert look_up("bias.x", {"bias": 7, "bias.x": 1}) == 1
