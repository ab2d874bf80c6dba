"""`load_dispatches`."""

from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from operator import itemgetter
from typing import Any, Literal

import numpy as np

from ..._calls.running import progress_listener
from ..._model import arrays, limits
from ..._model.arrays import FloatArray
from ..._model.case import Case
from ..._model.names import require_megawatts
from ..._model.stored import Record
from ..._model.text import key, label_text, listed
from ..formats.binary import choose
from ..formats.formulas import unguarded
from ..formats.numerals import decimal_mark, read_number
from ..formats.sheet import Row, Sheet, is_blank, note
from ..formats.sources import Variables, opened
from ..formats.structures import structure_sheet
from .body import data_rows, without_totals
from .orientation import COST_NAMES, DEMAND_NAMES, find_layout, runs_in_rows

_BLOCK_CELLS = 1 << 15


@dataclass(slots=True, repr=False, eq=False)
class Dispatches(Record):
    """A table of dispatches. `demand` and `reported_cost` are None if it has no such column."""

    power: FloatArray  # (rows, n_units), in the case's order
    demand: FloatArray | None = None
    reported_cost: FloatArray | None = None  # NaN where blank
    labels: dict[str, list[str]] = field(default_factory=dict)  # the other columns, as text

    def __repr__(self) -> str:
        present = [name for name in ("demand", "reported_cost") if getattr(self, name) is not None]
        shape = f"{len(self.power):,} rows of {self.power.shape[1]} units"
        return f"Dispatches({', '.join([shape, *present, *self.labels])})"


def _numbers(block: list[Row], places: list[int], names: list[str], mark: str) -> FloatArray:
    pick = itemgetter(*places)
    try:
        cells: Any = [pick(row.cells) for row in block]
        if mark == ",":  # a point is then a thousands mark, which only the careful path reads
            cells = ["\0".join(row).replace(".", "?").replace(",", ".").split("\0") for row in cells]
        values = np.array(cells, dtype=float).reshape(len(block), len(places))
    except (ValueError, TypeError, OverflowError):
        named = list(zip(places, names, strict=True))
        values = np.array(
            [[read_number(row.cells[at], mark, f"{row.place}, {name}") for at, name in named] for row in block]
        )
    for row, column in np.argwhere(~np.isfinite(values))[:1]:
        value = "NaN" if np.isnan(values[row, column]) else "infinite"
        raise ValueError(f"{block[row].place}, {names[column]}: the value is {value}; it must be a finite number")
    return values


def _column_of(header: list[Any], free: list[int], names: Sequence[str]) -> int | None:
    """Claim the free column with the first of these names that is present."""
    for name in names:
        places = [at for at in free if key(header[at]) == name]
        if len(places) > 1:
            raise ValueError(f"it has more than one column {header[places[0]]!r}")
        if places:
            require_megawatts(header[places[0]])
            free.remove(places[0])
            return places[0]
    return None


def _label_names(header: list[Any], places: list[int]) -> list[str]:
    names: list[str] = []
    for at in places:
        name = unguarded(label_text(header[at])) or ("label" if not names else f"label {at + 1}")
        while name in names:
            name += "_"
        names.append(name)
    return names


def _blocks(rows: Iterator[Row], width: int) -> Iterator[list[Row]]:
    return iter(lambda: list(islice(rows, _BLOCK_CELLS // width + 1)), [])


def _from_sheet(sheet: Sheet, labels: Sequence[str], orient: str | None, decimal: str | None) -> Dispatches:
    header, places = find_layout(sheet, labels, orient)
    free = sorted(set(range(len(header))) - set(places))
    demand_at, cost_at = _column_of(header, free, DEMAND_NAMES), _column_of(header, free, COST_NAMES)
    doubtful = [header[at] for at in free if "demand" in key(header[at]) and not key(header[at]).startswith("input")]
    if doubtful and demand_at is None:
        raise ValueError(f"the column {listed(doubtful)} may be the demand: name it demand, or something else entirely")
    numeric = places if demand_at is None else [*places, demand_at]
    names = [*(f"unit {label}" for label in labels), "demand"][: len(numeric)]
    # Growing buffers, since the number of rows is not known and joining blocks would need twice the memory.
    power, demands, costs = array("d"), array("d"), array("d")
    texts: list[list[str]] = [[] for _ in free]
    mark, listener = decimal, progress_listener.get()
    for block in _blocks(without_totals(sheet, data_rows(sheet, sheet.rows, header)), len(header)):
        if mark is None:
            sample = [row.cells[at] for row in block for at in (numeric if cost_at is None else [*numeric, cost_at])]
            mark = (
                decimal_mark(sheet, sample, None)
                if any(isinstance(cell, str) and not cell.isdecimal() for cell in sample)
                else None
            )
        values = _numbers(block, numeric, names, mark or ".")
        power.frombytes(values[:, : len(labels)].tobytes())
        demands.frombytes(values[:, len(labels) :].tobytes())
        if cost_at is not None:
            cells = [(row.cells[cost_at], row.place) for row in block]
            costs.extend(
                np.nan if is_blank(cell) else read_number(cell, mark or ".", f"{place}, {header[cost_at]}")
                for cell, place in cells
            )
        for at, column in zip(free, texts, strict=True):
            column.extend(unguarded(str(row.cells[at])) for row in block)
        if listener:
            listener(len(block))
    kept = [
        (at, column) for at, column in zip(free, texts, strict=True) if header[at] not in ("", "source") or any(column)
    ]
    table = Dispatches(
        np.frombuffer(power).reshape(-1, len(labels)),
        None if demand_at is None else np.frombuffer(demands),
        None if cost_at is None else np.frombuffer(costs),
        dict(zip(_label_names(header, [at for at, _ in kept]), (column for _, column in kept), strict=True)),
    )
    return _with_facts(table, sheet.facts, sheet.name)


def _with_facts(table: Dispatches, facts: dict[str, Any], name: str) -> Dispatches:
    """Take a demand or a cost that stands beside the table rather than in it."""
    unused = []
    for entry, value in facts.items():
        target = "demand" if key(entry) in DEMAND_NAMES else "reported_cost" if key(entry) in COST_NAMES else None
        if target is None or value is None or getattr(table, target) is not None:
            unused += [entry] * (entry != "summary")  # as the command's --json has
            continue
        values = arrays.real_array(value, entry).astype(float).ravel()
        if values.size not in (1, len(table.power)):
            raise ValueError(f"{entry} has {values.size} values, but there are {len(table.power)} dispatches")
        setattr(table, target, np.broadcast_to(values, len(table.power)).copy())
    if unused:
        note(f"{name}: did not use {listed(unused)}")
    return table


def _from_array(values: Any, name: str, labels: Sequence[str], orient: str | None, rows_by_custom: bool) -> Dispatches:
    numbers, size = np.atleast_2d(arrays.real_array(values, "it")), len(labels)
    if numbers.ndim > 2 and numbers.shape[-1] == size:
        numbers, orient = numbers.reshape(-1, size), "rows"
    if numbers.ndim > 2:
        raise ValueError(f"it has shape {numbers.shape}, but its last axis must hold the {size} units")
    if rows_by_custom and orient is None and numbers.shape == (size, size) and size > 1:
        note(f"{name}: the array is square; took each row for a dispatch. orient='columns' (--orient) says otherwise")
        orient = "rows"
    if not runs_in_rows((numbers.shape[0], numbers.shape[1]), size, orient):
        numbers = numbers.T
        if len(numbers) > 1 and orient is None:
            note(f"{name}: took each of its {len(numbers)} columns for a dispatch")
    rows = arrays.as_rows(numbers)
    arrays.require_finite(rows, rows.shape[:1], labels)
    return Dispatches(rows)


def _from_variables(variables: Variables, name: str, labels: Sequence[str], orient: str | None) -> Dispatches:
    found = variables.arrays
    fitting = [
        each
        for each, values in found.items()
        if len(labels) in values.shape and key(each) not in (*DEMAND_NAMES, *COST_NAMES)
    ]
    chosen = choose(list(found) if variables.wanted or not fitting else fitting, variables.wanted, "variable", name)
    table = _from_array(found[chosen], name, labels, orient, rows_by_custom=False)
    return _with_facts(table, {each: values for each, values in found.items() if each != chosen}, name)


def load_dispatches(
    source: Any,
    case: Case,
    *,
    orient: Literal["rows", "columns"] | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
) -> Dispatches:
    """Dispatches of `case` from a file, an array, a dict of columns or a DataFrame.

    Units are matched by name where the table names them. `orient` says whether a dispatch is a row or a column, where
    the table does not show it.
    """
    labels = case.labels
    if orient not in (None, "rows", "columns"):
        raise ValueError(f"orient must be 'rows' or 'columns', not {orient!r}")
    with opened(source, "the dispatch table", limits.DISPATCH_FILE_BYTES, encoding, decimal) as (name, content):
        if isinstance(content, Variables):
            return _from_variables(content, name, labels, orient)
        if isinstance(content, np.ndarray) and not content.dtype.names:
            return _from_array(content, name, labels, orient, rows_by_custom=True)
        if isinstance(content, list) and not content:
            return Dispatches(np.empty((0, len(labels))))
        sheet = content if isinstance(content, Sheet) else structure_sheet(content, name, spread=True)
        return _from_sheet(sheet, labels, orient, decimal)
