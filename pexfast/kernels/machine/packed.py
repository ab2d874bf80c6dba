"""Named scalars, spans and tables packed in one NumPy buffer, which kernels pass around as one pointer.

A subclass of `Packed` states the layout with annotations. The buffer opens with a header of 8-byte words: one for a
scalar, two (offset and rows) for a span or a table. A table stores its columns one after another.
"""

from collections.abc import Callable
from functools import cache
from operator import getitem, setitem
from types import SimpleNamespace
from typing import Annotated, Any, NamedTuple, Self, get_args, get_origin, get_type_hints

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, lower_setattr_generic

from .lanes import LANES
from .spans import WORD, Floats, Ints, SpanType, struct_model

# Scalars that no kernel changes.
ConstantInt = Annotated[int, "constant"]
ConstantFloat = Annotated[float, "constant"]

_DTYPES: dict[Any, str] = {int: "int64", float: "float64", Ints: "int64", Floats: "float64"}


class Table:
    """Subclasses annotate their columns as `Floats` or `Ints`."""


class _Member(NamedTuple):
    slot: int
    kind: Any
    constant: bool


def _read_members(layout: Any) -> dict[str, _Member]:
    members, slot = {}, 0
    for name, hint in get_type_hints(layout, include_extras=True).items():
        constant = get_origin(hint) is Annotated
        kind = get_args(hint)[0] if constant else hint
        members[name] = _Member(slot, kind, constant)
        slot += 1 if kind in (int, float) or issubclass(layout, Table) else 2
    return members


_members: Callable[[Any], dict[str, _Member]] = cache(_read_members)


def padded(count: int) -> int:
    """`count` rounded up to whole blocks."""
    return -(-count // LANES) * LANES


def _aligned_zeros(size: int) -> np.ndarray:
    spare = np.zeros(size + LANES)
    skip = -spare.__array_interface__["data"][0] // 8 % LANES
    return spare[skip : skip + size]


class Packed:
    """The Python side of a packed buffer: members read and write through to `buffer`."""

    def __init__(self, buffer: np.ndarray, filled: int) -> None:
        self.__dict__.update(buffer=buffer, _filled=filled)

    @classmethod
    def build(cls, **contents: Any) -> Self:
        """Pack a number for a scalar, an array for a span, a dict of columns for a table, or a count of blank rows."""
        size = filled = padded(2 * len(_members(cls)))
        places = {}
        for name, (slot, kind, _) in _members(cls).items():
            if kind not in (int, float):
                given = contents[name]
                blank = isinstance(given, int)
                rows = padded(given if blank else len(next(iter(given.values())) if isinstance(given, dict) else given))
                places[slot] = (size, rows)
                size += rows * (len(_members(kind)) if issubclass(kind, Table) else 1)
                filled = filled if blank else size
        packed = cls(_aligned_zeros(size), filled)
        for slot, place in places.items():
            packed.buffer.view(np.int64)[slot : slot + 2] = place
        for name, given in contents.items():
            if _members(cls)[name].kind in (int, float):
                setattr(packed, name, given)
            elif isinstance(given, dict):
                table = getattr(packed, name)
                for column, values in given.items():
                    getattr(table, column)[: len(values)] = values
            elif not isinstance(given, int):
                getattr(packed, name)[: len(given)] = given
        return packed

    def fresh_copy(self) -> Self:
        """A copy with blank tables left untouched, so that they cost no memory until used."""
        buffer = _aligned_zeros(self.buffer.size)
        buffer[: self._filled] = self.buffer[: self._filled]
        return type(self)(buffer, self._filled)

    def __getattr__(self, name: str) -> Any:
        if name not in _members(type(self)):
            raise AttributeError(name)
        slot, kind, _ = _members(type(self))[name]
        if kind in (int, float):
            return self.buffer.view(_DTYPES[kind]).item(slot)
        offset, rows = self.buffer.view(np.int64)[slot : slot + 2].tolist()
        if kind in _DTYPES:
            return self.buffer[offset : offset + rows].view(_DTYPES[kind])
        columns = {
            column: self.buffer[offset + at * rows : offset + (at + 1) * rows].view(_DTYPES[content])
            for column, (at, content, _) in _members(kind).items()
        }
        return SimpleNamespace(**columns)

    def __setattr__(self, name: str, value: Any) -> None:
        slot, kind, _ = _members(type(self))[name]
        self.buffer.view(_DTYPES[kind])[slot] = value


class _LayoutType(types.Type):
    """A packed buffer or one of its tables. Only a table uses `rows`."""

    def __init__(self, layout: Any) -> None:
        self.layout = layout
        super().__init__(f"pexfast.{layout.__name__}")


struct_model(_LayoutType, lambda _: [("data", types.CPointer(types.float64)), ("rows", types.int64)])


def _numba_type(kind: Any) -> Any:
    if kind not in _DTYPES:
        return _LayoutType(kind)
    dtype = getattr(types, _DTYPES[kind])
    return dtype if kind in (int, float) else SpanType(dtype)


@infer_getattr
class _MemberTyping(AttributeTemplate):
    key = _LayoutType

    def generic_resolve(self, owner: Any, name: str) -> Any:
        member = _members(owner.layout).get(name)
        return member and _numba_type(member.kind)


def _word(builder: Any, data: Any, offset: Any, kind: Any) -> Any:
    element = WORD if kind in (int, Ints) else ir.DoubleType()
    return builder.bitcast(builder.gep(data, [offset], inbounds=True), element.as_pointer())


def _header(builder: Any, data: Any, slot: int, kind: Any, constant: bool) -> Any:
    value = builder.load(_word(builder, data, WORD(slot), kind))
    if constant:  # lets LLVM keep it in a register across stores to the buffer
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


@lower_getattr_generic(_LayoutType)
def _get_member(context: Any, builder: Any, owner: Any, value: Any, name: str) -> Any:
    slot, kind, constant = _members(owner.layout)[name]
    data, rows = cgutils.unpack_tuple(builder, value, 2)
    if kind in (int, float):
        return _header(builder, data, slot, kind, constant)
    if issubclass(owner.layout, Table):
        offset = builder.mul(rows, WORD(slot))
    else:
        offset, rows = (_header(builder, data, word, int, constant=True) for word in (slot, slot + 1))
    return cgutils.make_anonymous_struct(builder, [_word(builder, data, offset, kind), rows])


@lower_setattr_generic(_LayoutType)
def _set_member(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    slot, kind, _ = _members(signature.args[0].layout)[name]
    value = context.cast(builder, values[1], signature.args[1], _numba_type(kind))
    builder.store(value, _word(builder, builder.extract_value(values[0], 0), WORD(slot), kind))


def opener(layout: type[Packed]) -> Any:
    """Make the function with which a kernel views a buffer as `layout`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        return cgutils.make_anonymous_struct(builder, [data, WORD(0)])

    return intrinsic(lambda _, buffer: (_LayoutType(layout)(buffer), lower))


@intrinsic
def copy_row(_: Any, target: Any, target_row: Any, source: Any, source_row: Any) -> Any:
    """Copy every column of one row between two tables of the same layout."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        for name, member in _members(target.layout).items():
            into, out_of = (_get_member(context, builder, target, values[at], name) for at in (0, 2))
            span = _numba_type(member.kind)
            value = context.get_function(getitem, span.dtype(span, types.int64))(builder, (out_of, values[3]))
            context.get_function(setitem, types.none(span, types.int64, span.dtype))(builder, (into, values[1], value))
        return context.get_dummy_value()

    return (types.none(target, types.int64, source, types.int64), lower) if target == source else None
