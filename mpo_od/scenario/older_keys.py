"""The keys of `[estimation]` that earlier releases had, and what they mean in today's terms.

An older key that is not given shows what the present ones say. One that differs from that changes
them. Nothing else in the package knows these keys.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, create_model, field_validator, model_validator

from mpo_od.arcs.noise import NoiseModel
from mpo_od.constants import GM_SUN, YEAR
from mpo_od.errors import SettingError
from mpo_od.estimation.parameters.catalogue import built_in_parameters
from mpo_od.estimation.parameters.priors import PriorSigmas, Sigma
from mpo_od.estimation.settings import EstimationSettings, Weighting
from mpo_od.modelling.parameters import matches, matches_any
from mpo_od.settings import Settings
from mpo_od.usage import watching

# Each stood for a group of parameters: their patterns, and the sigma as factor × key ** power
_GROUPS: dict[str, tuple[str, float, int]] = {
    "position_m": ("state.[xyz]", 1, 1),
    "velocity_m_s": ("state.v?", 1, 1),
    "bias_m_s2": ("bias", 1, 1),
    "radiation_scale": ("radiation.scale", 1, 1),
    "empirical_m_s2": ("empirical", 1, 1),
    "scale": ("scale", 1, 1),
    "drift_m_s3": ("drift", 1, 1),
    "thermal_orbit_m_s2": ("thermal_orbit", 1, 1),
    "thermal_mercury_m_s2": ("thermal_mercury", 1, 1),
    "troposphere": ("troposphere", 1, 1),
    "three_way_bias_m_s": ("three_way_bias", 1, 1),
    "range_bias_m": ("range_bias", 1, 1),
    "k2": ("tide", 1, 1),
    "pole_rad": ("rotation.pole_*", 1, 1),
    "spin_rad_s": ("rotation.spin_rate", 1, 1),
    "libration_rad": ("rotation.libration", 1, 1),
    "planet_position_m": ("mercury.[xyz] earth.[xyz]", 1, 1),
    "planet_velocity_m_s": ("mercury.v? earth.v?", 1, 1),
    "ppn": ("ppn", 1, 1),
    "sun_j2": ("sun.j2", 1, 1),
    "sun_gm_share": ("sun.GM", GM_SUN, 1),
    "sun_gm_rate_per_year": ("sun.GM_rate", 1 / YEAR, 1),
    "graviton_m": ("graviton", 1, -2),
}


_LEARNED_PRIORS = ("noise", "bias", "drift", "thermal_orbit", "thermal_change", "empirical")
_CAN_BE_HELD = ("accelerometer", "unmodelled", "field", "antenna")
# Each is one key of the noise model of some name.
_PLAIN_KEYS = {
    "unmodelled.noise_m_s2": ("unmodelled", "size"),
    "unmodelled.field_kaula": ("field", "size"),
    "noise.coloured_doppler_m_s": ("coloured", "size"),
    "noise.coloured_memory_s": ("coloured", "memory_s"),
    "noise.flicker_share": ("flicker", "size"),
    "noise.flicker_counts": ("flicker", "memory_counts"),
    "noise.wet_delay_m": ("wet delay", "size"),
    "noise.wet_memory_s": ("wet delay", "memory_s"),
    "noise.radiation_share": ("solar radiation", "size"),
    "noise.slow_m_s2": ("slow acceleration", "size"),
    "noise.slow_memory_s": ("slow acceleration", "memory_s"),
    "noise.antenna_m": ("antenna", "size"),
    "noise.antenna_memory_s": ("antenna", "memory_s"),
    "noise.impulse_m_s": ("impulses", "size"),
    "weighting.steady_min": ("white", "stretch_min"),
}


class Unmodelled(Settings):
    noise_m_s2: float = Field(0.0, ge=0, le=1e-2)
    field_kaula: float = Field(0.0, ge=0, le=1e-2)
    field_first_degree: Annotated[int, Field(ge=2)] | Literal["omitted"] = 2


class OlderNoise(Settings):
    learn: bool = False
    held: tuple[Literal["accelerometer", "unmodelled", "field", "antenna"], ...] = ()
    coloured_doppler_m_s: float = Field(0.0, ge=0, le=1)
    coloured_memory_s: float = Field(1000.0, ge=10, le=1e6)
    flicker_share: float = Field(0.0, ge=0, le=3)
    flicker_counts: float = Field(5.0, ge=1, le=1000)
    wet_delay_m: float = Field(0.0, ge=0, le=1)
    wet_memory_s: float = Field(3600.0, ge=10, le=1e6)
    slow_m_s2: float = Field(0.0, ge=0, le=1e-3)
    slow_memory_s: float = Field(10_000.0, ge=10, le=1e7)
    radiation_share: float = Field(0.0, ge=0, le=10)
    antenna_m: float = Field(0.0, ge=0, le=100)
    antenna_memory_s: float = Field(3600.0, ge=10, le=1e7)
    impulse_m_s: float = Field(0.0, ge=0, le=1)


class OlderWeighting(Weighting):
    process_noise: bool = True
    estimate_station_noise: bool = False
    estimate_pass_noise: bool = False
    steady_min: float = Field(15.0, ge=1, le=1e5)


def _group_value(key: str, by_name: Mapping[str, float]) -> float:
    patterns, factor, power = _GROUPS[key]
    declared = (one for one in built_in_parameters() if matches_any(one.name, patterns.split()))
    sigma = by_name.get(patterns.split()[0]) or next(declared).sigma
    return float(f"{(sigma / factor) ** (1 / power):.12g}")


if TYPE_CHECKING:
    OlderPriors = PriorSigmas
else:
    OlderPriors = create_model(
        "OlderPriors",
        __base__=PriorSigmas,
        __module__=__name__,
        **{key: (Sigma, _group_value(key, {})) for key in _GROUPS},
    )

_TABLES: dict[str, type[Settings]] = {
    "noise": OlderNoise,
    "unmodelled": Unmodelled,
    "weighting": OlderWeighting,
    "priors": OlderPriors,
}
_DEFAULTS = {
    f"{table}.{key}": field.default
    for table, kind in _TABLES.items()
    for key, field in kind.model_fields.items()
    if key not in (*Weighting.model_fields, *PriorSigmas.model_fields)
}
OLDER_KEYS = tuple(_DEFAULTS)
"""Within `estimation`."""


class EstimationTable(EstimationSettings):
    renamed = (("also", "solve_for"), ("shared", "time_basis"))

    priors: OlderPriors = OlderPriors()
    weighting: OlderWeighting = OlderWeighting()
    unmodelled: Unmodelled = Unmodelled()
    noise: OlderNoise = OlderNoise()

    @property
    def also(self) -> tuple[str, ...]:
        return self.solve_for

    @property
    def shared(self) -> dict[str, int | str]:
        sharing = {pattern: basis.arcs_sharing for pattern, basis in self.time_basis.items()}
        return {pattern: arcs for pattern, arcs in sharing.items() if arcs}

    def given(self) -> dict[str, Any]:
        """The older keys that say more than the present ones."""
        with watching():
            values = {key: self._value(key) for key in OLDER_KEYS}
            return {
                key: values[key] for key, shown in self._shown().items() if values[key] != shown
            }

    def present(self, given: Mapping[str, Any] | None = None) -> EstimationSettings:
        """In today's keys alone, with these older ones or else with all that are given."""
        given, tables = self.given() if given is None else given, vars(self)
        with watching():
            weighting = {key: vars(self.weighting)[key] for key in Weighting.model_fields}
            sigmas = dict(_of_groups(given, self.priors.by_name)) | self.priors.by_name
            sigmas["desaturation_m_s"] = self.priors.desaturation_m_s
            tables = tables | {
                "weighting": Weighting(**weighting),
                "priors": PriorSigmas(**sigmas),
                "noise_models": self._noise_models(given),
            }
        return EstimationSettings.model_construct(
            **{key: tables[key] for key in EstimationSettings.model_fields}
        )

    def without_shown(self, tables: dict[str, Any]) -> dict[str, Any]:
        """Its own dump, less the older keys that only show the present ones."""
        for key in set(OLDER_KEYS) - self.given().keys():
            table, _, name = key.partition(".")
            del tables[table][name]
        return tables

    def comparable(self, flat: Mapping[str, Any]) -> dict[str, Any]:
        """Its dotted keys, made the same whether the older or the present ones were given."""
        models = sorted(self.present().noise_models, key=lambda one: one.name)
        shown = {f"priors.{name}": sigma for name, sigma in _of_groups(flat, {})}
        flat = {
            key: value
            for key, value in flat.items()
            if key in OLDER_KEYS
            or not math.isclose(shown.get(key, math.nan), value if key in shown else 0)
        }
        flat["noise_models"] = [one.model_dump(mode="json") for one in models]
        return flat | {f"shared.{pattern}": arcs for pattern, arcs in self.shared.items()}

    def _value(self, key: str) -> Any:
        table, _, name = key.partition(".")
        return vars(vars(self)[table])[name]

    def _shown(self) -> dict[str, Any]:
        by_name = self.priors.by_name
        named = (key for key, (patterns, _, _) in _GROUPS.items() if patterns.split()[0] in by_name)
        priors = {f"priors.{key}": _group_value(key, by_name) for key in named}
        return _DEFAULTS | _as_older_keys(self.noise_models) | priors

    def _noise_models(self, given: Mapping[str, Any]) -> tuple[NoiseModel, ...]:
        """Only those change that the given keys make a difference to."""
        if all(key.startswith("priors.") for key in given):
            return self.noise_models
        shown, models = self._shown(), {one.name: one for one in self.noise_models}
        before, after = (_as_noise_models(keys) for keys in (shown, {**shown, **given}))
        changed = (name for name in before | after if before.get(name) != after.get(name))
        return tuple(filter(None, (models | {name: after.get(name) for name in changed}).values()))

    @field_validator("time_basis", mode="before")
    @classmethod
    def _from_arcs(cls, bases: Any) -> Any:
        """A number of arcs, or `all`. A kind that needs no other key may stand alone."""

        def table(basis: Any) -> Any:
            if isinstance(basis, str) and not basis.isdigit():
                return {"kind": "constant" if basis.lower() == "all" else basis}
            return (
                basis
                if isinstance(basis, Mapping | Settings)
                else {"kind": "stepped", "arcs": basis}
            )

        return (
            {key: table(one) for key, one in bases.items()} if isinstance(bases, Mapping) else bases
        )

    @model_validator(mode="after")
    def _show_and_check(self) -> Self:
        for key, shown in self._shown().items():
            name, _, field = key.partition(".")
            table = vars(self)[name]
            named = name == "priors" and shown != _DEFAULTS[key]  # and a name comes first
            if shown != vars(table)[field] and (named or field not in table.model_fields_set):
                vars(self)[name] = table.model_copy(update={field: shown})
        weighting = self.weighting
        if weighting.estimate_station_noise and weighting.estimate_pass_noise:
            raise SettingError(
                "the noise can be estimated by station or by pass, not both", "weighting"
            )
        if (
            self.noise.learn
            and (weighting.estimate_station_noise or not weighting.process_noise)
            and self.given()
        ):
            raise ValueError(
                "noise.learn needs weighting.process_noise, and takes the place of "
                "weighting.estimate_station_noise"
            )
        return self


def overruled_priors(inherited: Mapping[str, Any], changes: Iterable[str]) -> dict[str, Any]:
    """The inherited ones, less a group's patterns where a change names the group or covers it."""
    gone = {
        pattern
        for key, (patterns, _, _) in _GROUPS.items()
        for pattern in patterns.split()
        if key in changes or any(matches(pattern, name) for name in changes)
    }
    return {key: sigma for key, sigma in inherited.items() if key not in gone}


def _of_groups(keys: Mapping[str, Any], names: Iterable[str]) -> Iterator[tuple[str, float]]:
    """The sigmas by pattern, but for the groups that these names cover."""
    for key, (patterns, factor, power) in _GROUPS.items():
        for pattern in patterns.split() if f"priors.{key}" in keys else ():
            if not matches_any(pattern, names):
                yield pattern, factor * keys[f"priors.{key}"] ** power


def _as_older_keys(models: Iterable[NoiseModel]) -> dict[str, Any]:
    by_name = {one.name: vars(one) for one in models}
    keys = {
        key: by_name[name][field]
        for key, (name, field) in _PLAIN_KEYS.items()
        if name in by_name and by_name[name][field]
    }
    if "noise.radiation_share" in keys:
        keys["noise.slow_memory_s"] = by_name["solar radiation"]["memory_s"]
    if "unmodelled.field_kaula" in keys:
        keys["unmodelled.field_first_degree"] = by_name["field"]["first_degree"]
    scopes = {name: one["learn"] for name, one in by_name.items()}
    learn = any("arc" in own for own in scopes.values())
    return keys | {
        "noise.learn": learn,
        "noise.held": tuple(name for name in _CAN_BE_HELD if learn and scopes.get(name) == ()),
        "weighting.process_noise": by_name.get("accelerometer", {}).get("size") != 0,
        "weighting.estimate_station_noise": scopes.get("white") == ("station",),
        "weighting.estimate_pass_noise": scopes.get("white") == ("stretch",),
    }


def _as_noise_models(keys: Mapping[str, Any]) -> dict[str, NoiseModel]:
    learn, by_pass = keys["noise.learn"], keys["weighting.estimate_pass_noise"]
    by_arc, by_link = ("arc",) * learn, ("station", "arc") * learn
    doppler, share = {"kind": "doppler"}, keys["noise.radiation_share"]
    white = (
        ("stretch",)
        if by_pass
        else by_link or ("station",) * keys["weighting.estimate_station_noise"]
    )
    radiation = {"kind": "markov", "size": share, "memory_s": keys["noise.slow_memory_s"]}
    # By name: whether it is there without a size, and its keys beside the plain ones
    forms: dict[str, tuple[Any, dict[str, Any]]] = {
        "white": (white, {"kind": "white", "learn": white}),
        "accelerometer": (learn, {"kind": "white", "on": "accelerometer"}),
        "unmodelled": (False, {"kind": "white", "on": "acceleration"}),
        "field": (learn, {"kind": "field"}),
        "coloured": (
            learn,
            {"kind": "markov", "on": doppler, "learn": by_arc if by_pass else by_link},
        ),
        "flicker": (False, {"kind": "flicker", "learn": ()}),
        "wet delay": (learn and not by_pass, {"kind": "wet-delay", "learn": by_link}),
        "solar radiation": (False, radiation | {"on": "radiation_error.solar"}),
        "planetary radiation": (False, radiation | {"on": "radiation_error.planetary"}),
        "slow acceleration": (learn and not share, {"kind": "markov", "on": "acceleration"}),
        "antenna": (False, {"kind": "markov", "on": "antenna.place"}),
        "impulses": (False, {"kind": "impulses", "learn": ()}),
        "a priori": (learn, {"kind": "a-priori", "on": _LEARNED_PRIORS}),
    }
    for key, (name, field) in _PLAIN_KEYS.items():
        forms[name][1][field] = keys[key] or None
    if not by_pass:
        del forms["white"][1]["stretch_min"]
    if not learn:
        del forms["impulses"]
    if keys["unmodelled.field_kaula"]:
        forms["field"][1]["first_degree"] = keys["unmodelled.field_first_degree"]
    if not keys["weighting.process_noise"]:
        exact = {"kind": "white", "on": "accelerometer", "size": 0.0}
        forms = {"white": forms["white"], "accelerometer": (True, exact)}
    return {
        name: NoiseModel(
            **{"name": name, "learn": by_arc * (name not in keys["noise.held"])} | table
        )
        for name, (guessed, table) in forms.items()
        if guessed or table.get("size")
    }
