"""What each ocean model writes. A model is one file or folder here, with one subclass of `Model`."""

import functools
import importlib
import pkgutil

import xarray as xr

from .._support.errors import InputError
from .base import Form, Model, Tracer
from .output import matches, said

__all__ = ["Form", "Model", "Tracer", "every", "named", "recognised"]


@functools.cache
def every() -> tuple[Model, ...]:
    """Return the conventions that no model owns, and then each model in order of name."""
    for module in pkgutil.iter_modules(__path__):
        importlib.import_module(f"{__name__}.{module.name}")
    models = (kind() for kind in Model.__subclasses__())
    return tuple(sorted(models, key=lambda model: (model.name != "cf", model.name)))


def named(name: str) -> Model:
    models = {model.name: model for model in every()}
    if name.lower() not in models:
        raise InputError(f"there is no model {name!r}. Choose one of {', '.join(models)}.")
    return models[name.lower()]


def recognised(output: xr.Dataset, name: str | None) -> Model:
    """Return the model that the user names, or else the one with the most marks in these files."""
    if said(output, "adjointdiag_file"):  # our own files follow no model's conventions
        return named("cf")
    if name is not None:
        return named(name)
    words = {*output.variables, *output.sizes}
    return max(every(), key=lambda model: sum(matches(model.marks, word) for word in words))
