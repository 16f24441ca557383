"""What each ocean model writes. A model is one file or folder here, with one subclass of `Model`."""

import functools
import importlib
import pkgutil

from .._support.errors import InputError
from .base import Form, Model, Tracer

__all__ = ["Form", "Model", "Tracer", "every", "named"]


@functools.cache
def every() -> tuple[Model, ...]:
    """The conventions that no model owns, then each model in order of name."""
    for module in pkgutil.iter_modules(__path__):
        importlib.import_module(f"{__name__}.{module.name}")
    models = (kind() for kind in Model.__subclasses__())
    return tuple(sorted(models, key=lambda model: (model.name != "cf", model.name)))


def named(name: str) -> Model:
    models = {model.name: model for model in every()}
    if name.lower() not in models:
        raise InputError(f"there is no model {name!r}. Choose one of {', '.join(models)}.")
    return models[name.lower()]
