"""`load_dispatches`."""

from array import array
from collections.abc import Iterator, Sequence
from itertools import compress, islice
from operator import itemgetter
from typing import Any, Literal

import numpy as np

from ..._calls.running import progress_listener
from ..._model import arrays, limits
from ..._model.arrays import FloatArray
from ..._model.dynamic import AnyCase, DynamicCase
from ..._model.names import require_megawatts
from ..._model.text import key, label_text, listed
from ..formats.binary import choose
from ..formats.formulas import unguarded
from ..formats.numerals import count_numbers, decimal_mark, is_number, read_number
from ..formats.sheet import Row, Sheet, filled, is_blank, note
from ..formats.sources import Variables, opened
from ..formats.structures import is_nested_list, structure_sheet
from .body import data_rows, is_total, sums_up
from .orientation import COST_NAMES, DEMAND_NAMES, find_layout, runs_in_rows
from .schedules import folded
from .table import Dispatches

_BLOCK_CELLS = 1 << 15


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


class _Totals:
    """The rows that are labelled as totals. One with all its outputs is a dispatch, unless it sums those above."""

    def __init__(self, sheet: Sheet, places: list[int], cost_at: int | None) -> None:
        self.sheet, self.places, self.cost_at = sheet, places, cost_at
        self.candidates: dict[int, Row] = {}
        self.costs: list[Any] = []

    def _skip(self, row: Row) -> None:
        self.sheet.note(f"skipped {row.place}, which holds totals")
        numbers = list(filter(is_number, row.cells))
        lone = numbers[0] if len(numbers) == 1 and "cost" in key(filled(row.cells)[0]) else ""
        self.costs.append(lone or ("" if self.cost_at is None else row.cells[self.cost_at]))

    def watch(self, rows: Iterator[Row], numeric: list[int]) -> Iterator[Row]:
        count = 0
        for row in rows:
            if is_total(row):
                if not all(is_number(row.cells[at]) for at in self.places):
                    self._skip(row)
                    continue
                self.candidates[count] = row
                row = row._replace(
                    cells=[0.0 if cell == "" and at in numeric else cell for at, cell in enumerate(row.cells)]
                )
            count += 1
            yield row

    def remove(self, table: Dispatches) -> None:
        kept, start = np.ones(len(table.power), bool), 0
        for at, row in self.candidates.items():
            others = [table.power[start:at], table.power[:at][kept[:at]], np.delete(table.power, at, 0)]
            if any(sums_up(table.power[at], rows) for rows in others):
                kept[at], start = False, at + 1
                self._skip(row)
        if not kept.all():
            for name in ("power", "demand", "reported_cost"):
                setattr(table, name, None if getattr(table, name) is None else getattr(table, name)[kept])
            table.labels = {name: list(compress(cells, kept)) for name, cells in table.labels.items()}


def _from_sheet(
    sheet: Sheet, labels: Sequence[str], orient: str | None, decimal: str | None, timed: bool
) -> tuple[Dispatches, list[float]]:
    """The table, and the costs in its rows of totals."""
    header, places = find_layout(sheet, labels, orient, timed)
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
    mark, listener, totals = decimal, progress_listener.get(), _Totals(sheet, places, cost_at)
    for block in _blocks(totals.watch(data_rows(sheet, sheet.rows, header), numeric), len(header)):
        if mark is None:
            sample = [row.cells[at] for row in block for at in (numeric if cost_at is None else [*numeric, cost_at])]
            if any(isinstance(cell, str) and not cell.isdecimal() for cell in sample):
                mark = decimal_mark(sheet, sample, None)
        values = _numbers(block, numeric, names, mark or ".")
        power.frombytes(values[:, : len(labels)].tobytes())
        demands.frombytes(values[:, len(labels) :].tobytes())
        if cost_at is not None:
            costs.extend(_cost(row.cells[cost_at], mark, f"{row.place}, {header[cost_at]}") for row in block)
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
    totals.remove(table)
    return table, [_cost(cell, mark, "the total cost") for cell in totals.costs if timed]


def _cost(cell: Any, mark: str | None, where: str) -> float:
    return np.nan if is_blank(cell) else read_number(cell, mark or ".", where)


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


def _chosen_variable(variables: Variables, name: str, sizes: set[int]) -> tuple[Any, dict[str, Any]]:
    """The array of outputs, and the others."""
    found = variables.arrays
    fitting = [
        each
        for each, values in found.items()
        if sizes & set(values.shape) and key(each) not in (*DEMAND_NAMES, *COST_NAMES)
    ]
    chosen = choose(list(found) if variables.wanted or not fitting else fitting, variables.wanted, "variable", name)
    return found[chosen], {each: values for each, values in found.items() if each != chosen}


def _is_flat(content: Any, case: DynamicCase) -> bool:
    """Whether a row holds a whole schedule."""
    size = case.n_periods * case.n_units
    if isinstance(content, Sheet):
        return case.n_periods > 1 < case.n_units and any(count_numbers(row.cells) >= size for row in content.peek(20))
    return case.n_periods > 1 and content.shape[-1:] == (size,)


def load_dispatches(
    source: Any,
    case: AnyCase,
    *,
    orient: Literal["rows", "columns"] | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
) -> Dispatches:
    """Dispatches of `case`, or its schedules, from a file, an array, a dict of columns or a DataFrame.

    Units are matched by name where the table names them. `orient` says whether a dispatch is a row or a column, where
    the table does not show it.
    """
    labels, day = case.labels, case if isinstance(case, DynamicCase) else None
    if orient not in (None, "rows", "columns"):
        raise ValueError(f"orient must be 'rows' or 'columns', not {orient!r}")
    with opened(source, "the dispatch table", limits.DISPATCH_FILE_BYTES, encoding, decimal) as (name, content):
        facts: dict[str, Any] = {}
        by_custom, totals = not isinstance(content, Variables), list[float]()
        if isinstance(content, Variables):
            content, facts = _chosen_variable(content, name, {len(labels), case.lower.size})
        elif isinstance(content, list) and not content:
            content = np.empty((0, *case.lower.shape))
        elif day and is_nested_list(content):
            content = arrays.real_array(content, "it")
        if not isinstance(content, Sheet) and not (isinstance(content, np.ndarray) and not content.dtype.names):
            content = structure_sheet(content, name, spread=True)
        flat = day is not None and _is_flat(content, day)
        if flat:
            labels = tuple(str(place + 1) for place in range(case.lower.size))
        if isinstance(content, Sheet):
            (table, totals), facts = (
                _from_sheet(content, labels, orient, decimal, bool(day) and not flat),
                content.facts,
            )
        else:
            table = _from_array(content, name, labels, orient, by_custom)
        if day:
            facts = {entry: value for entry, value in facts.items() if key(entry) not in DEMAND_NAMES}
        if flat:
            table.power, table.demand = table.power.reshape(-1, *case.lower.shape), None
        elif day:
            table = folded(table, totals, day, name)
        return _with_facts(table, facts, name)
