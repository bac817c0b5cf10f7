"""`Eight`: eight floats that compiled code treats as one number, with vector instructions.

The compiler does not vectorise recurrences along a battery, but it can run eight batteries at once.
Arithmetic takes any mix of these and plain numbers. A comparison gives 1 or 0 in each place.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

WIDTH = 8
Eight = Any  # it exists only in compiled code

intrinsic: Any = extending.intrinsic  # its own annotations count the typing context as an argument
_INLINE: Any = {"forceinline": True, "no_cfunc_wrapper": True}
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_FUSED = ("contract", "nnan", "ninf", "nsz")  # so that a product with a plain 0 costs nothing


class _EightType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Eight")


@register_model(_EightType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_EIGHT = _EightType()


def _widened(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if kind == _EIGHT:
        return value
    number, first = context.cast(builder, value, kind, types.float64), ir.IntType(32)(0)
    vector = builder.insert_element(_VECTOR(None), number, first)
    return builder.shuffle_vector(vector, vector, ir.VectorType(first.type, WIDTH)(None))


def _define(function: Any, build: Callable[[Any, Any, Any], Any]) -> None:
    """Give a function of two numbers its meaning when one of them is an `Eight`."""

    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pairs = zip(signature.args, values, strict=True)
            return build(builder, *(_widened(context, builder, *pair) for pair in pairs))

        return _EIGHT(a, b), code

    @overload(function, jit_options=_INLINE)
    def typed(a: Any, b: Any) -> Any:
        def call(a: Any, b: Any) -> Any:
            return apply(a, b)

        return call if _EIGHT in (a, b) else None


def larger(a: Eight, b: Eight) -> Eight:
    return np.maximum(a, b)


def smaller(a: Eight, b: Eight) -> Eight:
    return np.minimum(a, b)


def hypot(a: Eight, b: Eight) -> Eight:
    return np.hypot(a, b)


def _hypot(builder: Any, a: Any, b: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    root = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{WIDTH}f64")
    return builder.call(root, [builder.fadd(builder.fmul(a, a), builder.fmul(b, b))])


_define(operator.add, lambda to, a, b: to.fadd(a, b, flags=_FUSED))
_define(operator.sub, lambda to, a, b: to.fsub(a, b, flags=_FUSED))
_define(operator.mul, lambda to, a, b: to.fmul(a, b, flags=_FUSED))
_define(operator.truediv, lambda to, a, b: to.fdiv(a, b))
_define(operator.gt, lambda to, a, b: to.uitofp(to.fcmp_ordered(">", a, b), _VECTOR))
_define(larger, lambda to, a, b: to.select(to.fcmp_ordered(">", a, b), a, b))
_define(smaller, lambda to, a, b: to.select(to.fcmp_ordered("<", a, b), a, b))
_define(hypot, _hypot)


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    array = context.make_array(kinds[0])(context, builder, values[0])
    index = [context.cast(builder, values[k], kinds[k], types.intp) for k in (1, 2)]
    fields = cgutils.unpack_tuple(builder, array.shape)[1]
    place = builder.add(builder.mul(index[0], fields), index[1])
    return builder.gep(builder.bitcast(array.data, _VECTOR.as_pointer()), [place])


def _holds_eights(array: Any) -> bool:
    return (array.dtype, array.ndim, array.layout) == (types.float64, 3, "C")


@intrinsic
def load(_: Any, array: Any, row: Any, field: Any) -> Any:
    """`array[row, field]`, whose last axis has `WIDTH` places."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature.args, values), align=8)

    return (_EIGHT(array, row, field), code) if _holds_eights(array) else None


@intrinsic
def store(_: Any, array: Any, row: Any, field: Any, value: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = _widened(context, builder, signature.args[3], values[3])
        builder.store(vector, _address(context, builder, signature.args, values), align=8)
        return context.get_dummy_value()

    return (types.none(array, row, field, value), code) if _holds_eights(array) else None


@intrinsic
def prefetch(_: Any, array: Any, row: Any, field: Any) -> Any:
    """Ask for `array[row, field]` ahead of its use. Past the array's end it does nothing."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = builder.bitcast(
            _address(context, builder, signature.args, values), cgutils.voidptr_t
        )
        whole = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, whole, whole, whole])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [address, whole(0), whole(2), whole(1)])  # read, keep nearby, data
        return context.get_dummy_value()

    return types.none(array, row, field), code


@intrinsic
def spread(_: Any, number: Any) -> Any:
    """The same number in every place."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _widened(context, builder, signature.args[0], values[0])

    return _EIGHT(number), code


@intrinsic
def place(_: Any, eight: Any, index: Any) -> Any:
    """One of the eight."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(*values)

    return types.float64(eight, index), code
