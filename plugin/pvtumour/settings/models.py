"""The settings that the models declare, and the choice among the models."""

from dataclasses import asdict, fields, make_dataclass
from typing import Any

from pvtumour.settings.declaration import MODEL, setting
from pvtumour.settings.space import SpaceSettings
from pvtumour.settings.stepping import SteppingSettings
from savfem.modelling.parameters import Parameter
from savfem.models import DEFAULT, all_models

_FOR_THE_SAMPLER = "lives_on", "depends_on", "is_conductivity", "takes_tensors", "takes_function_of_u"


def all_parameters() -> dict[str, Parameter]:
    """Models may have a parameter in common, if they declare it alike."""
    parameters: dict[str, Parameter] = {}
    general = {"model", *(each.name for kind in (SpaceSettings, SteppingSettings) for each in fields(kind))}
    for model in all_models().values():
        for name, parameter in model.parameters.items():
            if name in general:
                raise TypeError(
                    f"The model {model.name} declares {name}, a setting of all models. Rename it."
                )
            if parameters.setdefault(name, parameter) != parameter:
                raise TypeError(f"The model {model.name} declares {name} otherwise than another. Rename it.")
    return parameters


def _as_setting(parameter: Parameter) -> Any:
    return setting(**{key: value for key, value in asdict(parameter).items() if key not in _FOR_THE_SAMPLER})


PARAMETERS = all_parameters()
_CHOICE = setting(DEFAULT, "choice", MODEL, "The equations that are solved.", choices=tuple(all_models()))

ModelSettings: Any = make_dataclass(
    "ModelSettings",
    [("model", str, _CHOICE), *((name, Any, _as_setting(each)) for name, each in PARAMETERS.items())],
    frozen=True,
    kw_only=True,
    eq=False,
)
