"""Each name of a parameter in a scenario must be one that some model declares."""

from collections.abc import Iterable, Sequence

from mpo_od.dynamics.manoeuvres import STATE
from mpo_od.environment.gravity_field import parameter_names
from mpo_od.environment.rotation import ROTATION_PARAMETERS
from mpo_od.errors import SettingError
from mpo_od.estimation.settings import EstimationSettings
from mpo_od.modelling.parameters import Parameter, matches, no_match


def require_known_names(
    declared: Sequence[Parameter], estimation: EstimationSettings, offsets: Iterable[str]
) -> None:
    field = parameter_names(estimation.degree)
    shareable = list(filter(_can_be_shared, declared))
    for key, patterns, parameters, with_field in (
        ("estimation.solve_for", estimation.solve_for, declared, False),
        ("estimation.fixed", estimation.fixed, declared, True),
        ("estimation.consider", estimation.consider, declared, True),
        ("estimation.shared", estimation.shared, shareable, False),
        ("estimation.priors", estimation.priors.by_name, declared, False),
        ("truth.offsets", offsets, declared, False),
    ):
        for pattern in patterns:
            if any(one.may_match(pattern) for one in parameters):
                continue
            if with_field and any(matches(name, pattern) for name in field):
                continue
            if any(one.may_match(pattern) for one in declared):
                raise SettingError(
                    f"'{pattern}' belongs to one arc or pass, or to the field's frame, and cannot "
                    "be shared",
                    key,
                )
            names = [one.names_like("")[0] for one in parameters] + list(field) * with_field
            names += list(type(estimation.priors).model_fields) * key.endswith("priors")
            hint = ". A model of your own must be given before its parameters are named"
            message = no_match(pattern, names)
            raise SettingError(message + hint * ("did you mean" not in message), key)


def _can_be_shared(parameter: Parameter) -> bool:
    of_one_arc = parameter.scope == "pass" or "{number}" in parameter.name
    return not (of_one_arc or parameter.name in (*STATE, *ROTATION_PARAMETERS))
