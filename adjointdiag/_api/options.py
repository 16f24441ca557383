"""Let one function take the options of another, so that each is listed and explained once."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., Any])


def with_options_of(
    source: Callable[..., Any], *names: str, but: str = ""
) -> Callable[[_Function], _Function]:
    """Make a function's ``**`` parameter stand for the keywords of ``source``, or for those named."""
    every = inspect.signature(source).parameters
    theirs = {name: each for name, each in every.items() if each.kind is each.KEYWORD_ONLY}

    def decorate(function: _Function) -> _Function:
        own = dict(inspect.signature(function).parameters)
        own.popitem()
        shared = {name: theirs[name] for name in names or theirs if name not in (*own, but)}
        signature = inspect.signature(function).replace(parameters=[*(own | shared).values()])

        @wraps(function)
        def checked(*arguments: Any, **options: Any) -> Any:
            bound = signature.bind(*arguments, **options)
            bound.apply_defaults()
            return function(*bound.args, **bound.kwargs)

        checked.__signature__ = signature  # type: ignore[attr-defined]
        return cast(_Function, checked)

    return decorate
