"""`Eight`: eight floats that compiled code treats as one number, with vector instructions.

The compiler does not vectorise recurrences along a battery, but it can run eight batteries at once.
Arithmetic takes any mix of these and plain numbers. A comparison gives 1 or 0 in each lane. Each
function's Python body says what it means, and serves NumPy arrays; its LLVM form follows below.
"""

import operator
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import lower_builtin, models, register_model, type_callable

from strategies.view import Floats

WIDTH = 8
Eight: TypeAlias = Floats
Real: TypeAlias = Floats | float  # a number, an `Eight`, or an array of numbers


def larger(a: Real, b: Real) -> Floats:
    return np.maximum(a, b)


def smaller(a: Real, b: Real) -> Floats:
    return np.minimum(a, b)


def root(a: Real) -> Floats:
    return np.sqrt(a)


def spread(number: float) -> Eight:
    return np.full(WIDTH, number)


def lane(eight: Eight, index: int) -> float:
    return eight[index]


def load(table: Floats, row: int, field: int) -> Eight:
    """From a C-ordered table of rows × fields × `WIDTH`."""
    return table[row, field]


def store(table: Floats, row: int, field: int, value: Real) -> None:
    table[row, field] = value


def prefetch(table: Floats, row: int, field: int) -> None:
    """Ask for an entry ahead of its use. Past the table's end it does nothing."""


class _EightType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Eight")


@register_model(_EightType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: object, kind: _EightType) -> None:
        super().__init__(manager, kind, _VECTOR)


_EIGHT, _VECTOR, _INT = _EightType(), ir.VectorType(ir.DoubleType(), WIDTH), ir.IntType(32)
_FUSED = ("contract", "nnan", "ninf", "nsz")  # so that a product with a plain 0 costs nothing
_Build: TypeAlias = Callable[..., ir.Value]  # from an `ir.IRBuilder` and the arguments' values


def _lower(function: Callable[..., object], kinds: Sequence[object], build: _Build) -> None:
    """Numbers that meet an `Eight` are spread, and a table, row and field become an address."""

    @lower_builtin(function, *kinds)
    def generate(
        context: BaseContext, to: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        pairs, ready = list(zip(values, call.args, strict=True)), []
        if isinstance(call.args[0], types.Array):
            table = context.make_array(call.args[0])(context, to, values[0])
            row, field = (context.cast(to, *pair, types.intp) for pair in pairs[1:3])
            entry = to.add(to.mul(row, to.extract_value(table.shape, 1)), field)
            pairs, ready = (
                pairs[3:],
                [to.gep(to.bitcast(table.data, _VECTOR.as_pointer()), [entry])],
            )
        for value, kind in pairs:
            if kind != _EIGHT and function is not lane:
                value = context.cast(to, value, kind, types.float64)
                if call.return_type in (_EIGHT, types.none):
                    first = to.insert_element(_VECTOR(None), value, _INT(0))
                    value = to.shuffle_vector(first, first, ir.VectorType(_INT, WIDTH)(None))
            ready.append(value)
        result = build(to, *ready)
        return context.get_dummy_value() if call.return_type == types.none else result


def _binary(function: Callable[..., object], build: _Build, *, plain: bool = False) -> None:
    """Define it where either number is an `Eight`. With `plain`, also where neither is."""
    otherwise = types.float64 if plain else None
    type_callable(function)(lambda _: lambda a, b: _EIGHT if _EIGHT in (a, b) else otherwise)
    for other in (types.Number, types.Boolean):
        _lower(function, (_EightType, other), build)
        _lower(function, (other, _EightType), build)
    _lower(function, (_EightType, _EightType), build)
    if plain:
        _lower(function, (types.Number, types.Number), build)


def _call(to: ir.IRBuilder, name: str, returns: ir.Type, *values: ir.Value) -> ir.Value:
    kind = ir.FunctionType(returns, [value.type for value in values])
    return to.call(cgutils.get_or_insert_function(to.module, kind, name), values)


def _prefetch(to: ir.IRBuilder, address: ir.Value) -> ir.Value:
    hints = _INT(0), _INT(2), _INT(1)  # to read, kept nearby, data
    address = to.bitcast(address, cgutils.voidptr_t)
    return _call(to, "llvm.prefetch.p0", ir.VoidType(), address, *hints)


def _if_table(table: types.Array, result: types.Type) -> types.Type | None:
    return result if (table.dtype, table.ndim, table.layout) == (types.float64, 3, "C") else None


_binary(operator.add, lambda to, a, b: to.fadd(a, b, flags=_FUSED))
_binary(operator.sub, lambda to, a, b: to.fsub(a, b, flags=_FUSED))
_binary(operator.mul, lambda to, a, b: to.fmul(a, b, flags=_FUSED))
_binary(operator.truediv, lambda to, a, b: to.fdiv(a, b))
_binary(operator.gt, lambda to, a, b: to.uitofp(to.fcmp_ordered(">", a, b), _VECTOR))
_binary(larger, lambda to, a, b: to.select(to.fcmp_ordered(">", a, b), a, b), plain=True)
_binary(smaller, lambda to, a, b: to.select(to.fcmp_ordered("<", a, b), a, b), plain=True)

_ENTRY = (types.Array, types.Integer, types.Integer)
type_callable(root)(lambda _: lambda a: _EIGHT)
_lower(root, [_EightType], lambda to, a: _call(to, f"llvm.sqrt.v{WIDTH}f64", _VECTOR, a))
type_callable(spread)(lambda _: lambda number: _EIGHT)
_lower(spread, [types.Number], lambda to, a: a)
type_callable(lane)(lambda _: lambda eight, index: types.float64)
_lower(lane, [_EightType, types.Integer], lambda to, a, index: to.extract_element(a, index))
type_callable(load)(lambda _: lambda table, row, field: _if_table(table, _EIGHT))
_lower(load, _ENTRY, lambda to, address: to.load(address, align=8))
type_callable(store)(lambda _: lambda table, row, field, value: _if_table(table, types.none))
_lower(store, [*_ENTRY, types.Any], lambda to, address, a: to.store(a, address, align=8))
type_callable(prefetch)(lambda _: lambda table, row, field: _if_table(table, types.none))
_lower(prefetch, _ENTRY, _prefetch)
