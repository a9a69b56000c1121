"""Each name of a parameter in a scenario must be one that some model declares."""

from collections.abc import Iterable, Sequence

from mpo_od.environment.gravity_field import parameter_names
from mpo_od.environment.rotation import ROTATION_PARAMETERS
from mpo_od.errors import SettingError
from mpo_od.estimation.settings import EstimationSettings
from mpo_od.modelling.parameters import Parameter, matches, matches_any, no_match

_OF_AN_INSTANT = ("state", "desaturation", "gap", "pulse")


def require_known_names(
    declared: Sequence[Parameter], estimation: EstimationSettings, offsets: Iterable[str]
) -> None:
    field, bases = parameter_names(estimation.degree), estimation.time_basis
    by_arcs = [pattern for pattern, basis in bases.items() if basis.arcs_sharing]
    noisy = [pattern for model in estimation.noise_models for pattern in model.patterns]
    lasting = [one for one in declared if not matches_any(one.name, _OF_AN_INSTANT)]
    for key, patterns, parameters, with_field in (
        ("estimation.solve_for", estimation.solve_for, declared, False),
        ("estimation.fixed", estimation.fixed, declared, True),
        ("estimation.consider", estimation.consider, declared, True),
        ("estimation.time_basis", by_arcs, list(filter(_can_be_shared, lasting)), False),
        ("estimation.time_basis", bases, lasting, True),
        ("estimation.noise_models", noisy, declared, True),
        ("estimation.priors", estimation.priors.by_name, declared, False),
        ("truth.offsets", offsets, declared, False),
    ):
        for pattern in patterns:
            if any(one.may_match(pattern) for one in parameters):
                continue
            if (of_field := any(matches(name, pattern) for name in field)) and with_field:
                if patterns is bases and not bases[pattern].sigma:
                    raise SettingError(
                        f"'{pattern}' has no a priori sigma; give the basis one", key
                    )
                continue
            if key.endswith("basis") and (
                of_field or any(one.may_match(pattern) for one in declared)
            ):
                raise SettingError(
                    f"'{pattern}' belongs to one instant, arc or pass, or to the field, and cannot "
                    "be shared"
                    if patterns is by_arcs
                    else f"'{pattern}' holds for one instant",
                    key,
                )
            names = [one.names_like("")[0] for one in parameters] + list(field) * with_field
            names += list(type(estimation.priors).model_fields) * key.endswith("priors")
            hint = ". A model of your own must be given before its parameters are named"
            message = no_match(pattern, names)
            raise SettingError(message + hint * ("did you mean" not in message), key)


def _can_be_shared(parameter: Parameter) -> bool:
    of_one_arc = parameter.scope == "pass" or "{number}" in parameter.name
    return not (of_one_arc or parameter.name in ROTATION_PARAMETERS)
