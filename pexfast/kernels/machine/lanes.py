"""Eight floats as one value, so that SIMD does not depend on the auto-vectoriser.

LLVM splits the vectors to fit any processor. The operators, and the element-wise functions below, take lanes and plain
numbers alike: one kernel function serves a single unit and a block of eight.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
VECTOR = ir.VectorType(ir.DoubleType(), LANES)

Real = Any  # in annotations: a float, or lanes of them

Emit = Callable[..., Any]


class LanesType(types.Type):
    pass


class MaskType(types.Type):
    pass


lanes_type = LanesType("pexfast.Lanes")
mask_type = MaskType("pexfast.Mask")
register_model(LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, VECTOR))
register_model(MaskType)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, ir.VectorType(ir.IntType(1), LANES))
)


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), LANES), order))


def broadcast(builder: Any, scalar: Any) -> Any:
    """Emit a vector with `scalar` in every lane."""
    blank = ir.Constant(ir.VectorType(scalar.type, LANES), ir.Undefined)
    return _shuffled(builder, builder.insert_element(blank, scalar, ir.IntType(32)(0)), [0] * LANES)


def converted(context: Any, builder: Any, value: Any, source: Any, target: Any) -> Any:
    """Emit a cast that also spreads a number over lanes."""
    if target == lanes_type and source != lanes_type:
        return broadcast(builder, context.cast(builder, value, source, types.float64))
    return context.cast(builder, value, source, target)


def _common_type(*kinds: Any) -> Any:
    if lanes_type in kinds:
        return lanes_type
    return types.int64 if all(isinstance(kind, types.Integer) for kind in kinds) else types.float64


def _lowering(emit: Emit, operands: Any) -> Emit:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(converted(context, builder, value, kind, operands) for value, kind in pairs))

    return lower


def _llvm(name: str) -> Emit:
    def emit(builder: Any, *values: Any) -> Any:
        kind = values[0].type
        suffix = f"v{LANES}f64" if kind == VECTOR else "f64"
        signature = ir.FunctionType(kind, [kind] * len(values))
        return builder.call(cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.{suffix}"), values)

    return emit


def _method(name: str, *leading: str) -> Emit:
    return lambda builder, *values: getattr(builder, name)(*leading, *values)


def _chooser(comparison: str) -> Emit:
    def emit(builder: Any, first: Any, second: Any) -> Any:
        compare = builder.icmp_signed if isinstance(first.type, ir.IntType) else builder.fcmp_ordered
        return builder.select(compare(comparison, first, second), first, second)

    return emit


def _binary_operator(function: Any, emit: Emit, result: Any, operands: Any = lanes_type) -> None:
    def typer(first: Any, second: Any) -> Any:
        fits = all(kind == operands or isinstance(kind, types.Number) for kind in (first, second))
        return result if fits and operands in (first, second) else None

    type_callable(function)(lambda context: typer)
    for pair in ((operands, operands), (operands, types.Number), (types.Number, operands)):
        lower_builtin(function, *pair)(_lowering(emit, operands))


def _unary_operator(function: Any, emit: Emit) -> None:
    type_callable(function)(lambda context: lambda value: value if value == lanes_type else None)
    lower_builtin(function, lanes_type)(_lowering(emit, lanes_type))


for _name, _instruction in {"add": "fadd", "iadd": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _binary_operator(getattr(operator, _name), _method(_instruction), lanes_type)
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _binary_operator(getattr(operator, _name), _method("fcmp_ordered", _symbol), mask_type)
for _name in ("and_", "or_"):
    _binary_operator(getattr(operator, _name), _method(_name), mask_type, mask_type)
_unary_operator(operator.neg, _method("fneg"))
_unary_operator(abs, _llvm("fabs"))


def _elementwise(emit: Emit, *kinds: Any) -> Any:
    result = _common_type(*kinds)
    return result(*kinds), _lowering(emit, result)


def _unary(emit: Emit) -> Any:
    return intrinsic(lambda _, value: _elementwise(emit, value))


def _reduction(emit: Emit) -> Any:
    def fold(builder: Any, vector: Any) -> Any:
        for half in (4, 2, 1):
            vector = emit(builder, vector, _shuffled(builder, vector, [lane ^ half for lane in range(LANES)]))
        return builder.extract_element(vector, ir.IntType(32)(0))

    return intrinsic(lambda _, value: (types.float64(value), _lowering(fold, lanes_type)))


rint, floor, sqrt = _unary(_llvm("rint")), _unary(_llvm("floor")), _unary(_llvm("sqrt"))
total, least, most = _reduction(_method("fadd")), _reduction(_chooser("<")), _reduction(_chooser(">"))

# `lesser` and `greater` return their second argument when either is NaN, so `clamp` never returns NaN.
lesser = intrinsic(lambda _, first, second: _elementwise(_chooser("<"), first, second))
greater = intrinsic(lambda _, first, second: _elementwise(_chooser(">"), first, second))
fma = intrinsic(lambda _, factor, other, addend: _elementwise(_llvm("fmuladd"), factor, other, addend))
splat = intrinsic(lambda _, value: (lanes_type(value), _lowering(lambda builder, vector: vector, lanes_type)))


@intrinsic
def clamp(_: Any, value: Any, low: Any, high: Any) -> Any:
    def emit(builder: Any, value: Any, low: Any, high: Any) -> Any:
        return _chooser("<")(builder, _chooser(">")(builder, value, low), high)

    return _elementwise(emit, value, low, high)


@intrinsic
def where(_: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    result = lanes_type if condition == mask_type else _common_type(chosen, otherwise)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        options = (converted(context, builder, values[at], signature.args[at], result) for at in (1, 2))
        return builder.select(values[0], *options)

    return result(condition, chosen, otherwise), lower


@intrinsic
def bits(_: Any, mask: Any) -> Any:
    """A mask as an integer, with lane 0 as its lowest bit."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(LANES)), ir.IntType(64))

    return types.int64(mask), lower


@intrinsic
def lowest_bit(_: Any, number: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, signature, values: builder.cttz(
        values[0], ir.IntType(1)(0)
    )
