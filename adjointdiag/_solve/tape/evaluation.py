"""Evaluate a lowered UFL expression on NumPy arrays, one scalar component at a time."""

import operator
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import numpy as np
import scipy.special
from threadpoolctl import ThreadpoolController

from ..._plugins import Expression
from ..._support.errors import InputError
from ..._support.types import Array
from ..compat import ufl

Lookup = Callable[[Expression, tuple[int, ...]], Array | float | None]
"""The values of a coefficient, differentiated along each of these axes in turn; None if it is a stranger."""

_CHUNK = 50_000  # points
_c = ufl.classes
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("power", "sqrt", "exp", "abs", "conj", "real", "imag")},
    **{name: getattr(np, name) for name in ("cos", "sin", "tan", "cosh", "sinh", "tanh")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("cos", "sin", "tan", "tan2")},
    **{f"bessel_{kind}": getattr(scipy.special, f"{kind}v") for kind in "jyik"},
    **{name: getattr(operator, name) for name in ("eq", "ne", "le", "ge", "lt", "gt")},
    **{f"{name}_condition": getattr(np, f"logical_{name}") for name in ("and", "or", "not")},
    "sum": np.add,
    "product": np.multiply,
    "division": np.divide,
    "ln": np.log,
    "atan_2": np.arctan2,
    "erf": scipy.special.erf,
    "min_value": np.minimum,
    "max_value": np.maximum,
    "conditional": np.where,
}
"""By the name of UFL's handler."""


def evaluate(expression: Expression, lookup: Lookup) -> list[Any]:
    """Evaluate each component, in row-major order: as an array, or as a number if it does not vary."""
    found: dict[tuple[int, tuple[int, ...]], Any] = {}

    def at(points: slice) -> list[Any]:
        def part(function: Expression, axes: tuple[int, ...]) -> Any:
            if (key := (id(function), axes)) not in found:
                found[key] = lookup(function, axes)
            return found[key][points] if np.ndim(found[key]) else found[key]

        return _evaluate(expression, part)

    first = at(slice(_CHUNK))
    size = max(map(np.size, found.values()), default=1)
    components = first if size <= _CHUNK else _with_the_rest(first, at, size)
    found.clear()  # as in _evaluate
    return components


def _with_the_rest(first: list[Any], at: Callable[[slice], list[Any]], size: int) -> list[Any]:
    """Evaluate a whole ocean in pieces that fit the cache, on as many threads as BLAS may use."""
    with ThreadPoolExecutor(max((pool["num_threads"] for pool in _libraries().info()), default=1)) as threads:
        rest = threads.map(at, (slice(start, start + _CHUNK) for start in range(_CHUNK, size, _CHUNK)))
        return [np.concatenate(own) if np.ndim(own[0]) else own[0] for own in zip(first, *rest, strict=True)]


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def _evaluate(expression: Expression, lookup: Lookup) -> list[Any]:
    known: dict[tuple[Any, ...], Any] = {}

    def value(node: Any, component: tuple[int, ...], indices: dict[int, int]) -> Any:
        """``indices`` gives the value of each free index, by its count."""
        free = () if isinstance(node, _c.Condition) else node.ufl_free_indices
        key = id(node), component, *(indices[index] for index in free)
        if key not in known:
            known[key] = compute(node, component, indices)
        return known[key]

    def compute(node: Any, component: tuple[int, ...], indices: dict[int, int]) -> Any:
        operands = node.ufl_operands
        if function := _FUNCTIONS.get(node._ufl_handler_name_):
            return function(*(value(part, component if _shape(part) else (), indices) for part in operands))
        match node:
            case _c.Zero():
                return 0.0
            case _c.RealValue():
                return float(node)
            case _c.Identity():
                return float(component[0] == component[1])
            case _c.Variable():
                return value(operands[0], component, indices)
            case _c.ListTensor():
                return value(operands[component[0]], component[1:], indices)
            case _c.Indexed():
                picked = (int(i) if isinstance(i, _c.FixedIndex) else indices[i.count()] for i in operands[1])
                return value(operands[0], tuple(picked), indices)
            case _c.ComponentTensor():
                bound = {index.count(): k for index, k in zip(operands[1], component, strict=True)}
                return value(operands[0], (), indices | bound)
            case _c.IndexSum():
                terms = (indices | {node.index().count(): k} for k in range(node.dimension()))
                return sum(value(operands[0], component, term) for term in terms)
        return _coefficient(node, component, lookup)

    with np.errstate(all="ignore"):  # the optimisers step back from a J that is not finite
        components = [value(expression, component, {}) for component in np.ndindex(expression.ufl_shape)]
    known.clear()  # the two functions refer to each other, so it would wait for the garbage collector
    return components


def _shape(node: Any) -> tuple[int, ...]:
    return () if isinstance(node, _c.Condition) else node.ufl_shape


def _coefficient(node: Any, component: tuple[int, ...], lookup: Lookup) -> Any:
    """Look up a function or one of its derivatives. Nothing else that comes this far can be evaluated."""
    order = 0
    while isinstance(node, _c.Grad):
        node, order = node.ufl_operands[0], order + 1
    if (found := lookup(node, component[len(component) - order :])) is not None:
        return found
    if type(node).__name__ == "Constant" and hasattr(node, "values"):  # DOLFIN's
        return 0.0 if order else float(np.reshape(node.values(), node.ufl_shape)[component])
    raise InputError(
        f"it uses UFL's {type(node).__name__}, which has no meaning on cells. "
        "Write it with other operators, or add --boundary dirichlet."
    )
