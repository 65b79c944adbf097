"""The models, one to a file. Every file in this folder is found by itself."""

from functools import cache
from importlib import import_module
from pkgutil import iter_modules

from savfem.modelling.model import Model

DEFAULT = "cahn-hilliard"


@cache
def all_models() -> dict[str, type[Model]]:
    """By their names, with the default first."""
    models = {}
    for file in iter_modules(__path__):
        for member in vars(import_module(f"{__name__}.{file.name}")).values():
            if Model in getattr(member, "__mro__", ()) and "name" in vars(member):
                models[member.name] = member
    return {DEFAULT: models[DEFAULT]} | models
