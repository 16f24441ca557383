"""What can be learnt from a UFL expression, and the rewriting that it needs before it is compiled."""

import math
from collections.abc import Callable, Collection
from typing import Any

from ..._plugins import Expression
from ..compat import ufl

_c = ufl.classes
_LINEAR = (_c.Sum, _c.ListTensor, _c.Grad, _c.Indexed, _c.ComponentTensor, _c.IndexSum, _c.Variable)


def lowered(expression: Expression) -> Expression:
    """Rewrite an expression in index notation, with ``grad`` applied to coefficients only."""
    expression = ufl.algorithms.apply_algebra_lowering.apply_algebra_lowering(expression)
    return ufl.algorithms.apply_derivatives.apply_derivatives(expression)


def degrees(expression: Expression, variables: Collection[Expression]) -> frozenset[float]:
    """Return the degrees of a lowered expression's terms in ``variables``; ∞ if it is no polynomial."""

    def of(node: Any, *operands: frozenset[float]) -> frozenset[float]:
        if isinstance(node, _c.Zero | _c.MultiIndex | _c.Label):
            return frozenset()
        if isinstance(node, _c.Terminal):
            return frozenset({int(any(node is variable for variable in variables))})
        if isinstance(node, _LINEAR):
            return frozenset().union(*operands)
        if all(operand <= {0} for operand in operands):
            return frozenset({0})
        if isinstance(node, _c.Product) or (isinstance(node, _c.Division) and operands[1] == {0}):
            return frozenset(a + b for a in operands[0] for b in operands[1])
        if _has_fixed_exponent(node) and float(node.ufl_operands[1]) == 2:
            return frozenset(a + b for a in operands[0] for b in operands[0])
        return frozenset({math.inf})

    return _fold(of, expression)


def differentiates(expression: Expression, variable: Expression) -> bool:
    """Tell whether a lowered expression takes the gradient of ``variable``."""
    nodes = ufl.corealg.traversal.unique_pre_traversal(expression)
    return any(isinstance(node, _c.Grad) and node.ufl_operands[0] is variable for node in nodes)


def with_constants(expression: Expression, constant: Callable[[float], Expression]) -> Expression:
    """Turn numbers into coefficients, so that a new value in a plugin does not compile a new form.

    Exponents stay as they are: they decide the degree.
    """

    def of(node: Any, *operands: Expression) -> Expression:
        if isinstance(node, _c.RealValue):
            return constant(float(node))
        if _has_fixed_exponent(node):
            return operands[0] ** node.ufl_operands[1]
        if isinstance(node, _c.BesselFunction):
            return node._ufl_expr_reconstruct_(node.ufl_operands[0], operands[1])
        return node._ufl_expr_reconstruct_(*operands) if operands else node

    return _fold(of, expression)


def with_metric(expression: Expression, inverse_jacobian: Expression) -> Expression:
    """Turn the gradients of a lowered expression from the mesh's own coordinates into metres."""

    def of(node: Any, *operands: Expression) -> Expression:
        if isinstance(node, _c.Grad):
            return ufl.dot(ufl.grad(*operands), inverse_jacobian)
        return node._ufl_expr_reconstruct_(*operands) if operands else node

    return lowered(_fold(of, expression))


def outline(expression: Expression) -> str:
    """Return text that is the same for the same formula, whichever functions and indices it has."""
    numbers: dict[Any, int] = {}

    def of(node: Any, *operands: str) -> str:
        if isinstance(node, _c.MultiIndex):
            return str(
                [
                    int(i) if isinstance(i, _c.FixedIndex) else ~numbers.setdefault(i, len(numbers))
                    for i in node
                ]
            )
        if isinstance(node, _c.Coefficient | _c.Label):
            return f"f{numbers.setdefault(node, len(numbers))}{getattr(node, 'values', tuple)()}"
        return f"{type(node).__name__}({', '.join(operands)})" if operands else str(node)

    return _fold(of, expression)


def _has_fixed_exponent(node: Any) -> bool:
    return isinstance(node, _c.Power) and isinstance(node.ufl_operands[1], _c.RealValue)


def _fold(visit: Callable[..., Any], expression: Expression) -> Any:
    """Apply ``visit(node, *results for its operands)`` from the leaves up, once for each node."""
    results: dict[int, Any] = {}

    def result(node: Any) -> Any:
        if id(node) not in results:
            results[id(node)] = visit(node, *map(result, node.ufl_operands))
        return results[id(node)]

    return result(expression)
