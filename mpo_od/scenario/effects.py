"""Settings that can do nothing. A parameter that is asked for is refused; others are reported."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Literal, get_args

from mpo_od.arcs.physics import acting
from mpo_od.environment.stations import STATIONS
from mpo_od.errors import InputError
from mpo_od.modelling.model import Offer, Side, parameters_of
from mpo_od.modelling.parameters import matches_any, names_of
from mpo_od.scenario.loading import chosen_keys, load_scenario
from mpo_od.scenario.scenario import Scenario
from mpo_od.simulation.settings import AccelerometerSettings, TrackingSettings
from mpo_od.spacecraft.accelerometer import StatedNoise
from mpo_od.tracking.corrections.base import Correction
from mpo_od.tracking.noise import NoiseSettings
from mpo_od.tracking.series import ON_BOARD, Series

Mode = Literal["run", "covariance", "fit"]

_NO_SUCH_DATA = "there are no data that it acts on; add such tracking, or take it out"
_FOR_ANY_DATA = ("mpo", "flight", "messenger-gravity")
_OF_A_SIMULATION = (
    *("seed", "orbit", "truth", "desaturations", "estimation.start_degree"),
    *(
        f"tracking.{key}"
        for key in TrackingSettings.model_fields
        if key not in NoiseSettings.model_fields
    ),
    *(
        f"accelerometer.{key}"
        for key in AccelerometerSettings.model_fields
        if key not in StatedNoise.model_fields
    ),
)
_OF_BOTH = (
    "files.orbit",
    "files.kernels",
    "files.ancillary",
    "files.a_priori",
    "files.spacecraft",
    "files.attitude",
    "tracking.solar_exclusion_radii",
)


def require_effect(scenario: Scenario, mode: Mode, links: Sequence[Series]) -> None:
    """`links` has a series for each kind of data that the job has."""
    settings, offers = scenario.estimation, scenario.setup().offers()
    asked = {
        "solve_for": settings.solve_for,
        "consider": settings.consider,
        "shared": settings.shared,
    }
    of_preset = (
        load_scenario(scenario.preset).estimation.solve_for
        if scenario.preset in _FOR_ANY_DATA
        else ()
    )
    for key, patterns in asked.items():
        for pattern in patterns:
            remedy = (
                None
                if pattern.startswith("gravity")
                else _remedy(pattern, offers, "estimator", links)
            )
            # A preset cannot know which kinds of data a job has.
            if remedy and not (remedy == _NO_SUCH_DATA and pattern in of_preset):
                raise InputError(f"estimation.{key}: '{pattern}' can have no effect: {remedy}")
    declared = parameters_of(acting(offers, "estimator"))
    for pattern, arcs in settings.shared.items():
        own = [one for one in declared if one.may_match(pattern)]
        carried = [
            one for one in own if one.solve_for or any(map(one.may_match, settings.asked_for))
        ]
        held = all(matches_any(one.name, settings.fixed) and one.scope == "arc" for one in carried)
        if arcs != 1 and (not carried or (held and not settings.carries(names_of(carried)))):
            remedy = (
                "take it out of estimation.fixed"
                if carried
                else "add it to estimation.solve_for (or `also`)"
            )
            raise InputError(
                f"estimation.shared: '{pattern}' can have no effect, because it is not estimated: "
                f"{remedy}, or set it to false here"
            )
    if not settings.stages[-1].biases:
        calibrations = parameters_of(one for one in acting(offers, "estimator") if one.calibration)
        for pattern in (
            one for one in settings.asked_for if any(own.may_match(one) for own in calibrations)
        ):
            raise InputError(
                f"estimation: '{pattern}' can have no effect: the last stage has biases = false"
            )
    if mode == "run":
        for key in ("offsets", "draws"):
            for pattern in getattr(scenario.truth, key):
                if remedy := _remedy(pattern, scenario.physics().offers(), "truth", links):
                    raise InputError(f"truth.{key}: '{pattern}' can have no effect: {remedy}")
    kinds = {
        (model.kind, side)
        for model in scenario.models
        for side in get_args(Side)
        if model.acts_in in ("both", side)
    }
    for kind, side in kinds if mode != "fit" else ():
        if kind and not {(kind, "truth"), (kind, "estimator")} <= kinds:
            raise InputError(
                f"the observable '{kind}' acts only in the {side}; a simulation needs it in both"
            )


def unused_settings(scenario: Scenario, mode: Mode, links: Sequence[Series]) -> list[str]:
    """Of those that the user chose, each with the reason."""
    idle_here = list(_idle(scenario, mode, links))
    of_other_mode = (
        (_OF_A_SIMULATION, "a fit simulates nothing")
        if mode == "fit"
        else (("files",), "a simulation reads no such file")
    )
    found = defaultdict[str, list[str]](list)
    for key in chosen_keys(scenario):
        reasons = idle_here if matches_any(key, _OF_BOTH) else [of_other_mode, *idle_here]
        for patterns, reason in reasons:
            if matches_any(key, patterns):
                found[reason].append(key)
                break
    remarks = [f"{', '.join(keys)}: {reason}" for reason, keys in found.items()]
    idle = (model for model in scenario.models if model.acts_in == "truth" and mode == "fit")
    return remarks + [f"the model {model.name}: a fit has no truth" for model in idle]


def simulated_links(scenario: Scenario) -> list[Series]:
    tracking = scenario.tracking
    ranging = (tracking.range_stations or tracking.stations) if tracking.range_interval_s else ()
    return [
        *(
            Series.empty(STATIONS[name], kind, link)
            for kind, names in (("doppler", tracking.stations), ("range", ranging))
            for name in names
            for link in tracking.links.get(name, ("Ka/Ka",))
        ),
        *(
            Series.empty(STATIONS[one], "delta-dor", "Ka/Ka", STATIONS[other])
            for one, other in tracking.delta_dor
        ),
        *(Series.empty(ON_BOARD, model.kind) for model in scenario.models if model.kind),
    ]


def _remedy(
    pattern: str, offers: Sequence[Offer], side: Side, links: Sequence[Series]
) -> str | None:
    """None if the pattern names something that acts."""
    remedies = []
    for offer in (
        one for one in offers if any(own.may_match(pattern) for own in one.model.parameters)
    ):
        if offer.model.acts_in not in ("both", side):
            remedies.append(f"its model does not act in the {side}")
        elif offer.remedy:
            remedies.append(offer.remedy)
        elif isinstance(model := offer.model, Correction) and not any(
            one.may_match(pattern)
            for series in links
            if series.station != ON_BOARD and model.applies_to(series)
            for one in model.parameters_for(series)
        ):
            remedies.append(_NO_SUCH_DATA)
        else:
            return None
    return (
        remedies[0]
        if remedies
        else "the simulator draws it from the accelerometer's and the other tables"
    )


def _idle(
    scenario: Scenario, mode: Mode, links: Sequence[Series]
) -> Iterator[tuple[Sequence[str], str]]:
    estimation, craft, kinds = scenario.estimation, scenario.spacecraft, {one.kind for one in links}
    forces, weighting = scenario.dynamics.forces, estimation.weighting
    stations = {one.name for series in links for one in (series.station, series.partner) if one}
    by_station = (
        "truth.noise_scales",
        "tracking.noise_m_s",
        "tracking.range_noise_m",
        "files.stations",
    )
    absent = [
        key
        for key in scenario.flat()
        if key.rpartition(".")[0] in by_station and key.rpartition(".")[2] not in stations
    ]
    drawn = [
        "truth.errors",
        "truth.offsets",
        "truth.outlier_*",
        "truth.draws",
        "truth.coloured_*",
        "truth.wet_*",
        "truth.a*",
        "estimation.noise.learn",
        "estimation.weighting.estimate_*",
        "estimation.kaula.estimate_constant",
        "estimation.halves",
    ]
    ignorable = {"antenna": craft.antenna, "spectrum": scenario.accelerometer.spectrum}
    for idle, patterns, reason in (
        (True, absent, "that station has no data"),
        (mode == "covariance", drawn, "no noise is drawn in a covariance analysis"),
        (
            "tide" not in forces,
            ["dynamics.k2*", "dynamics.tide_system"],
            "the tide is not among the forces",
        ),
        (
            "range" not in kinds,
            ["tracking.range_[ns]*", "truth.range_bias_*", "files.transponder_delay_s"],
            "there is no range",
        ),
        ("delta-dor" not in kinds, ["tracking.delta_dor_interval_s"], "there is no Delta-DOR"),
        (
            not estimation.measured,
            ["accelerometer.[!s]*", "accelerometer.s[cp]*"],
            "the readings are not used",
        ),
        (
            estimation.measured and mode == "fit",
            ["spacecraft.mass*", "spacecraft.plates", "estimation.noise.radiation_share"],
            "the readings take the place of the radiation models",
        ),
        (
            scenario.files.a_priori is None,
            ["estimation.a_priori_scale"],
            "there is no files.a_priori",
        ),
        (
            not weighting.process_noise,
            ["estimation.unmodelled", "estimation.noise"],
            "weighting.process_noise is off",
        ),
        (not weighting.robust, ["estimation.weighting.*_sigma"], "weighting.robust is off"),
        (
            not weighting.estimate_pass_noise,
            ["estimation.weighting.steady_min"],
            "estimate_pass_noise is off",
        ),
        (estimation.degree < 2, ["estimation.kaula"], "no coefficient is estimated"),
        (
            estimation.degree < estimation.kaula.first_degree,
            ["estimation.kaula.*constant"] * (estimation.kaula.lower_constant is None),
            "kaula.first_degree is above the estimated degree",
        ),
        (
            not estimation.noise.learn,
            ["estimation.noise.held", "estimation.noise.impulse_m_s"],
            "noise.learn is off",
        ),
        (
            not estimation.noise.antenna_m,
            ["estimation.noise.antenna_memory_s"],
            "noise.antenna_m is 0",
        ),
        (
            not estimation.noise.flicker_share,
            ["estimation.noise.flicker_counts"],
            "noise.flicker_share is 0",
        ),
        (
            mode != "fit" or scenario.files.attitude.lower() != "sun",
            ["spacecraft.sun_cone_deg"],
            "it is for a fit with the attitude law `sun`",
        ),
        (mode != "fit", ["arcs.breaks"], "a simulation has no orbit corrections"),
        (
            mode == "fit" and estimation.shooting_h,
            ["files.orbit_tolerance_m"],
            "with shooting_h, no manoeuvre is looked for in the orbit file",
        ),
        (
            mode == "fit" and scenario.arcs.breaks,
            ["arcs.end_at_conjunctions"] * scenario.arcs.end_at_conjunctions,
            "arcs.breaks come first",
        ),
        (scenario.arcs.count == 1, ["estimation.ties"], "there is only one arc"),
        (
            isinstance(scenario.tracking.noise_m_s, float),
            ["tracking.budget", "tracking.noise_hz"],
            "tracking.noise_m_s comes first",
        ),
        (
            scenario.orbit.state is not None and scenario.files.orbit is None,
            ["orbit.*_deg", "orbit.*_km", "orbit.eccentricity"],
            "orbit.state comes first",
        ),
        (
            not all(ignorable.get(one, craft.sensors) for one in estimation.ignore),
            ["estimation.ignore"],
            "the scenario does not have all that it names",
        ),
    ):
        if idle:
            yield patterns, reason
