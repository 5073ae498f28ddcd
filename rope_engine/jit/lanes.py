"""Sixteen float32 values that a kernel treats as one, with + - * / between them.

The compiler vectorises long plain loops by itself, but unrolls short ones into scalar code. These
are LLVM vectors, so they use whatever vector instructions the processor has. They need only
numba's documented extension interface.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 16
Lanes: TypeAlias = Any
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_FLAGS = ("contract", "nsz")
_intrinsic: Any = intrinsic  # its own annotations describe the compiler's view, not the caller's


class _LanesType(types.Type):
    pass


_LANES = _LanesType("lanes")


class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


register_model(_LanesType)(_Model)


def _address(
    context: Any, builder: Any, kind: Any, array: Any, index: Any, vector: Any = _VECTOR
) -> Any:
    data = cgutils.create_struct_proxy(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def _is_row(array: Any) -> bool:
    return bool(array.dtype == types.float32 and array.ndim == 1 and array.layout == "C")


def _load(_: Any, array: Any, index: Any) -> Any:
    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, *args), align=4)

    return (_LANES(array, types.intp), build) if _is_row(array) else None


def _store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, _: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, array, *args[:2]), align=4)

    return (types.none(array, types.intp, _LANES), build) if _is_row(array) else None


def _spread(_: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), args[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))

    return _LANES(types.float32), build


def _total(_: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return _add_up(builder, args[0], f"v{WIDTH}f32")

    return types.float32(_LANES), build


def _dot4(_: Any, a: Any, i: Any, b: Any, j: Any) -> Any:
    vector = ir.VectorType(ir.DoubleType(), 4)

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        left = builder.load(_address(context, builder, a, args[0], args[1], vector), align=8)
        right = builder.load(_address(context, builder, b, args[2], args[3], vector), align=8)
        return _add_up(builder, builder.fmul(left, right), "v4f64")

    return types.float64(types.float64[::1], types.intp, types.float64[::1], types.intp), build


def _add_up(builder: Any, value: Any, suffix: str) -> Any:
    scalar = value.type.element
    kind = ir.FunctionType(scalar, [scalar, value.type])
    add = cgutils.get_or_insert_function(builder.module, kind, f"llvm.vector.reduce.fadd.{suffix}")
    return builder.call(add, [scalar(0), value], fastmath=("reassoc", "nsz"))


def _pairwise(emit: Callable[[Any, Any, Any], Any]) -> Any:
    def typed(_: Any, a: Any, b: Any) -> Any:
        return _LANES(_LANES, _LANES), lambda _, builder, __, args: emit(builder, *args)

    return _intrinsic(typed)


def _define(symbol: Any, instruction: str) -> None:
    apply = _pairwise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FLAGS))
    overload(symbol)(lambda a, b: (lambda a, b: apply(a, b)) if a == _LANES else None)


load: Callable[[Any, int], Lanes] = _intrinsic(_load)  # WIDTH values of a row, from an index
store: Callable[[Any, int, Lanes], None] = _intrinsic(_store)
spread: Callable[[Any], Lanes] = _intrinsic(_spread)  # one number in every lane
total: Callable[[Lanes], float] = _intrinsic(_total)
# The dot product of four float64 values from each of two rows, each from its own index.
dot4: Callable[[Any, int, Any, int], float] = _intrinsic(_dot4)
lesser: Callable[[Lanes, Lanes], Lanes] = _pairwise(
    lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b)
)
greater: Callable[[Lanes, Lanes], Lanes] = _pairwise(
    lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b)
)
_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
