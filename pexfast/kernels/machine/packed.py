"""Named scalars, spans and tables packed in one NumPy buffer, which kernels pass around as one pointer.

A subclass of `Packed` states the layout with annotations. The buffer opens with a header of 8-byte words: two (offset
and rows) for the layout's own columns, one for a scalar, two for a span or a table, and the whole header of a nested
layout. A table stores its columns one after another.
"""

from collections.abc import Callable
from functools import cache
from types import SimpleNamespace
from typing import Annotated, Any, NamedTuple, Self, get_args, get_origin, get_type_hints

import numpy as np

from .lanes import LANES
from .spans import Floats, Ints

# Scalars that no kernel changes.
ConstantInt = Annotated[int, "constant"]
ConstantFloat = Annotated[float, "constant"]
# Spans with an entry for each unit, which share one place in the header.
Column = Annotated[Floats, "column"]
IntColumn = Annotated[Ints, "column"]

DTYPES: dict[Any, str] = {int: "int64", float: "float64", Ints: "int64", Floats: "float64"}

# What goes into a layout, by member: a number, an array, a count of blank rows, or the contents of a nested layout.
Contents = dict[str, Any]


class Table:
    """Subclasses annotate their columns as `Floats` or `Ints`."""


class Member(NamedTuple):
    slot: int  # in the header; for a column, its number
    kind: Any
    mark: str | None  # "constant", "column", or the trait without which a table's column is not copied


class Shape(NamedTuple):
    members: dict[str, Member]
    header: int  # words
    columns: int


def _header_words(kind: type) -> int:
    if kind in (int, float):
        return 1
    return shape_of(kind).header if issubclass(kind, Packed) else 2


def _read_shape(layout: type) -> Shape:
    members = {}
    header = 2
    columns = 0
    for name, hint in get_type_hints(layout, include_extras=True).items():
        kind, mark = get_args(hint) if get_origin(hint) is Annotated else (hint, None)
        if mark == "column" or issubclass(layout, Table):
            members[name] = Member(columns, kind, mark)
            columns += 1
        else:
            members[name] = Member(header, kind, mark)
            header += _header_words(kind)
    return Shape(members, header, columns)


shape_of: Callable[[type], Shape] = cache(_read_shape)


def padded(count: int) -> int:
    """`count` rounded up to whole blocks."""
    return -(-count // LANES) * LANES


def aligned_zeros(size: int) -> np.ndarray:
    """They cost no memory until they are used."""
    spare = np.zeros(size + LANES)
    skip = -spare.__array_interface__["data"][0] // 8 % LANES
    return spare[skip : skip + size]


class _Draft:
    """Lays a buffer out, and notes what to write where."""

    def __init__(self, layout: type, sizes: Any) -> None:
        self.sizes = sizes
        self.size = padded(shape_of(layout).header)
        self.entries: list[tuple[int, Any, Any]] = []  # offset, kind, values

    def _reserve(self, base: int, slot: int, rows: int, columns: int) -> int:
        start = self.size
        self.entries.append((base + slot, Ints, (start - base, rows)))
        self.size += rows * columns
        return start

    def add(self, layout: type["Packed"], base: int, contents: Contents) -> None:
        members, _, columns = shape_of(layout)
        contents = layout.plan(self.sizes) | contents
        units = padded(self.sizes.n_units) if columns else 0
        first_column = self._reserve(base, 0, units, columns)
        for name, (slot, kind, mark) in members.items():
            given = contents.get(name)
            if mark == "column":
                if given is not None:
                    self.entries.append((first_column + slot * units, kind, given))
            elif kind in (int, float):
                if given is not None:
                    self.entries.append((base + slot, kind, (given,)))
            elif issubclass(kind, Packed):
                self.add(kind, base + slot, given or {})
            else:
                self._add_rows(base, slot, kind, self.sizes.n_units if given is None else given)

    def _add_rows(self, base: int, slot: int, kind: Any, given: Any) -> None:
        columns = shape_of(kind).members if issubclass(kind, Table) else {"": Member(0, kind, None)}
        filled: Contents = {}
        if not isinstance(given, int):
            filled = given if isinstance(given, dict) else {"": given}
        rows = padded(len(next(iter(filled.values()))) if filled else given)
        start = self._reserve(base, slot, rows, len(columns))
        self.entries += [(start + columns[name].slot * rows, columns[name].kind, each) for name, each in filled.items()]


class Packed:
    """The Python side of a packed buffer: members read and write through to `buffer`."""

    is_shared = False  # between threads, so that a routine may only read it

    def __init__(self, buffer: np.ndarray) -> None:
        self.__dict__["buffer"] = buffer

    @classmethod
    def plan(cls, sizes: Any) -> Contents:
        """The contents that scratch starts with, where they are not zeros for each unit."""
        return {}

    @classmethod
    def build(cls, sizes: Any = None, /, **contents: Any) -> Self:
        """Pack a number for a scalar, an array for a span, a dict for a table or a nested layout, or a count of blank
        rows. `sizes`, usually the model, has `n_units` and goes to each `plan`."""
        draft = _Draft(cls, sizes)
        draft.add(cls, 0, contents)
        floats = aligned_zeros(draft.size)
        whole = floats.view(np.int64)
        for start, kind, values in draft.entries:
            (whole if kind in (int, Ints) else floats)[start : start + len(values)] = values
        return cls(floats)

    def __getattr__(self, name: str) -> Any:
        member = shape_of(type(self)).members.get(name)
        if member is None:
            raise AttributeError(name)
        slot, kind, mark = member
        if kind in (int, float):
            return self.buffer.view(DTYPES[kind]).item(slot)
        if kind not in DTYPES and issubclass(kind, Packed):
            found = kind(self.buffer[slot:])
        else:
            place = 0 if mark == "column" else slot
            offset, rows = self.buffer.view(np.int64)[place : place + 2].tolist()

            def column(at: int, content: Any) -> np.ndarray:
                return self.buffer[offset + at * rows : offset + (at + 1) * rows].view(DTYPES[content])

            if kind in DTYPES:
                found = column(slot - place, kind)
            else:
                found = SimpleNamespace(
                    **{each: column(of.slot, of.kind) for each, of in shape_of(kind).members.items()}
                )
        self.__dict__[name] = found
        return found

    def __setattr__(self, name: str, value: Any) -> None:
        slot, kind, _ = shape_of(type(self)).members[name]
        self.buffer.view(DTYPES[kind])[slot] = value
