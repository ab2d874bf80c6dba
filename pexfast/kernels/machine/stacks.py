"""Stacks: the same block of several consecutive rows, as one value."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from .lanes import LANES, STACK, shuffled, stack_type
from .spans import WORD, masked_call, require_inside


@intrinsic
def load_stack(_: Any, rows: Any, size: Any, at: Any) -> Any:
    """As `load_padded`, from each of the rows of `size` elements with which the span `rows` starts."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (data, length), row_size, block = cgutils.unpack_tuple(builder, values[0], 2), values[1], values[2]
        require_inside(context, builder, WORD(0), builder.mul(row_size, WORD(STACK)), length)
        starts = (builder.gep(data, [builder.mul(row_size, WORD(row))]) for row in range(STACK))
        parts = [masked_call(builder, "load", cgutils.make_anonymous_struct(builder, [start, row_size]), block) for start in starts]
        while len(parts) > 1:
            order = range(2 * parts[0].type.count)
            parts = [shuffled(builder, order, *parts[at : at + 2]) for at in range(0, len(parts), 2)]
        return parts[0]

    return stack_type(rows, types.int64, at), lower


@intrinsic
def totals(_: Any, stack: Any) -> Any:
    """The `total` of each row's block, added in the same order."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums, half = values[0], LANES // 2
        while half:
            lower_lanes = [lane for lane in range(sums.type.count) if not lane & half]
            upper_lanes = [lane + half for lane in lower_lanes]
            sums, half = builder.fadd(shuffled(builder, lower_lanes, sums), shuffled(builder, upper_lanes, sums)), half // 2
        return cgutils.pack_array(builder, [builder.extract_element(sums, ir.IntType(32)(row)) for row in range(STACK)])

    return types.UniTuple(types.float64, STACK)(stack_type), lower


@intrinsic
def zero_stack(_: Any) -> Any:
    return stack_type(), lambda context, builder, signature, values: context.get_constant_null(stack_type)
