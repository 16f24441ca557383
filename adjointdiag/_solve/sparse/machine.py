"""What the kernels need below NumPy: bare pointers, four doubles at a time, and SciPy's BLAS.

Most fronts have a few dozen rows. There LLVM's own vectoriser spends its time on remainders and on checks for
overlap, and BLAS on packing. Code on pointers also compiles several times as fast as code on arrays.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numba
from llvmlite import ir
from llvmlite.binding import add_symbol
from numba import types
from numba.extending import get_cython_function_address, intrinsic, models, register_model

Pointer: TypeAlias = Any
LANES = 4
_DOUBLES, _INDEX = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(32)

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_INNER: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
kernel: Callable[..., Any] = numba.njit(cache=True, nogil=True, **_OPTIONS)
helper: Callable[..., Any] = numba.njit(**_INNER)
_intrinsic: Callable[..., Any] = intrinsic


class _Lanes(types.Type):
    pass


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, _DOUBLES)


_LANES = _Lanes("lanes")


def _instruction(signature: Callable[..., Any]) -> Callable[..., Any]:
    """Make ``emit(builder, *values)`` callable in a kernel. ``signature`` is given the arguments' types."""

    def decorate(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            value = emit(builder, *values)
            return context.get_dummy_value() if value is None else value

        def one(_: Any, a: Any) -> Any:
            return signature(a), generate

        def two(_: Any, a: Any, b: Any) -> Any:
            return signature(a, b), generate

        def three(_: Any, a: Any, b: Any, c: Any) -> Any:
            return signature(a, b, c), generate

        return _intrinsic((one, two, three)[emit.__code__.co_argcount - 2])

    return decorate


@_intrinsic
def pointer(_: Any, array: Any) -> Any:
    """Return a pointer to the first entry of a contiguous array, which the caller must keep alive."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.make_array(array)(context, builder, values[0]).data

    return (types.CPointer(array.dtype)(array), generate) if array.layout == "C" else None


@_instruction(lambda start, _: start(start, types.intp))
def shifted(builder: Any, start: Any, count: Any) -> Any:
    return builder.gep(start, [count])


@_instruction(lambda start, _: types.uint64(start, types.intp))
def address(builder: Any, start: Any, index: Any) -> Any:
    return builder.ptrtoint(builder.gep(start, [index]), ir.IntType(64))


def _four(builder: Any, start: Any, index: Any) -> tuple[Any, Any]:
    kind = ir.VectorType(start.type.pointee, LANES)
    return builder.bitcast(builder.gep(start, [index]), kind.as_pointer()), kind


@_instruction(lambda start, _: _LANES(start, types.intp))
def load(builder: Any, start: Any, index: Any) -> Any:
    """Load a number from single or double precision."""
    place, kind = _four(builder, start, index)
    values = builder.load(place, align=4)
    return values if kind == _DOUBLES else builder.fpext(values, _DOUBLES)


@_instruction(lambda start, *_: types.void(start, types.intp, _LANES))
def store(builder: Any, start: Any, index: Any, values: Any) -> None:
    place, kind = _four(builder, start, index)
    builder.store(values if kind == _DOUBLES else builder.fptrunc(values, kind), place, align=4)


@_instruction(lambda _: _LANES(types.float64))
def repeat(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_DOUBLES(None), value, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)(None))


@_instruction(lambda *_: _LANES(_LANES, _LANES))
def add(builder: Any, a: Any, b: Any) -> Any:
    return builder.fadd(a, b)


@_instruction(lambda *_: _LANES(_LANES, _LANES))
def multiply(builder: Any, a: Any, b: Any) -> Any:
    return builder.fmul(a, b)


@_instruction(lambda *_: _LANES(_LANES, _LANES, _LANES))
def fma(builder: Any, a: Any, b: Any, c: Any) -> Any:
    """Emit ab + c, which the compiler may fuse."""
    return builder.fadd(builder.fmul(a, b, flags=["contract"]), c, flags=["contract"])


@_instruction(lambda _: types.float64(_LANES))
def total(builder: Any, values: Any) -> Any:
    a, b, c, d = (builder.extract_element(values, _INDEX(k)) for k in range(LANES))
    return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))


def _from_scipy(library: str, name: str, arguments: int) -> Any:
    """Link a routine of SciPy's BLAS or LAPACK by name, so that numba can cache its callers."""
    add_symbol(f"adjointdiag_{name}", get_cython_function_address(f"scipy.linalg.cython_{library}", name))
    return types.ExternalFunction(f"adjointdiag_{name}", types.void(*[types.uint64] * arguments))


dpotrf = _from_scipy("lapack", "dpotrf", 5)
dtrsm = _from_scipy("blas", "dtrsm", 11)
dsyrk = _from_scipy("blas", "dsyrk", 10)
dgemm = _from_scipy("blas", "dgemm", 13)
