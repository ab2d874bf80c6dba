"""A list of demands, as people keep them: a column or a row, with or without times."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._model import arrays, limits
from ..._model.arrays import FloatArray
from ..._model.names import require_megawatts
from ..._model.text import key, listed
from ..formats.numerals import count_numbers, decimal_mark, is_number, read_number
from ..formats.parts import Variables, own_name
from ..formats.sheet import SPACES, Cell, Row, Sheet, Source, filled, rows_of, transposed
from ..formats.sources import is_path, opened
from ..formats.structures import structure_sheet
from .body import data_rows, is_total, sums_up, with_measures
from .orientation import DEMAND_NAMES
from .times import counts_periods, is_time_name, read_times, time_order

_OTHER_NAMES = ("profile", "demands", "loads", "systemload", "totalload", "loadmw", "pdmw", "mw")


def is_demand_name(name: Cell) -> bool:
    return key(name) in (*DEMAND_NAMES, *_OTHER_NAMES)


def _is_data(cells: list[Cell], separator: str | None) -> bool:
    if separator == SPACES:  # a title may mention a number
        return is_number(cells[-1]) and 3 * count_numbers(cells) >= len(cells)
    return bool(count_numbers(cells))


def _upright(sheet: Sheet) -> None:
    """Turn a profile that runs along rows."""
    rows = sheet.take(2 * limits.PERIODS)
    limits.enforce(len(rows), 2 * limits.PERIODS - 1, "the number of rows read so far")
    plain = [row for row in rows if not row.comment]
    data = [row for row in plain if _is_data(row.cells, sheet.separator)]
    named = any(is_demand_name(filled(row.cells)[0]) for row in data)
    headed = (
        any(is_demand_name(cell) for row in rows if row not in data[:4] for cell in row.cells[:50]) and len(data) > 1
    )
    wide = len(data) == 1 or (
        len(data) == 2
        and len(data[0].cells) > 2
        and not headed
        and counts_periods([cell for cell in data[0].cells if is_number(cell)])
    )
    lone_row_under_names = len(data) == 1 and len(plain) > 1 and any(map(is_demand_name, plain[-2].cells[1:]))
    if named or (wide and not lone_row_under_names):
        width = max(len(row.cells) for row in data)
        lines = [row for row in plain if row in data or len(filled(row.cells)) >= max(width - 1, 2)]
        bands = [row.cells[0] for row in lines]
        if named and len(bands) > 2 and bands == bands[:2] * (len(bands) // 2):  # hours and demands, band under band
            joined = ([bands[at], *(cell for row in lines[at::2] for cell in filled(row.cells[1:]))] for at in (0, 1))
            lines = list(rows_of(joined))
        rows = transposed(lines)
        sheet.separator = sheet.separator and sheet.separator.strip()
    sheet.rows = iter(rows)


def _header_and_body(sheet: Sheet) -> tuple[list[Cell], list[Row]]:
    rows = list(sheet.rows)
    first = next((at for at, row in enumerate(rows) if _is_data(row.cells, sheet.separator) and not row.comment), None)
    if first is None:
        raise ValueError("it holds no demands")
    width = len(rows[first].cells)
    above = [at for at, row in enumerate(rows[:first]) if any(is_demand_name(c) or is_time_name(c) for c in row.cells)]
    above = [at for at in above if len(rows[at].cells) <= width or sheet.separator != SPACES]
    start = next((at for at in above if len(filled(rows[at].cells)) == width), above[-1] if above else first - 1)
    fits = start >= 0 and (len(rows[start].cells) == width or (bool(above) and sheet.separator != SPACES))
    sheet.rows = iter(rows[start + 1 if fits else first :])
    header = with_measures(sheet, rows[start].cells) if fits else [""] * width
    body = list(sheet.rows)
    while body and not count_numbers(body[-1].cells) and len(" ".join(map(str, body[-1].cells)).split()) > 2:
        sheet.note(f"skipped {body.pop().place}, which holds no data")
    return header, list(data_rows(sheet, body, header))


def _places(header: list[Cell], columns: list[list[Cell]]) -> tuple[list[int], list[int]]:
    """The columns of demands, and those of times."""
    times = [
        at
        for at, cells in enumerate(columns)
        if filled(cells)
        and not is_demand_name(header[at])
        and (
            is_time_name(header[at]) or (len(columns) > 1 and counts_periods(cells)) or (read_times(cells) or (0, 0))[1]
        )
    ]
    named = [at for at, name in enumerate(header) if is_demand_name(name)]
    found = named or [at for at, cells in enumerate(columns) if at not in times and count_numbers(cells)]
    side_by_side = len(times) == len(found) and len({key(header[at]) for at in found}) == 1
    if len(found) != 1 and not (found and side_by_side):
        names = listed(header[at] or f"column {at + 1}" for at in found)
        cause = f"any of {names} may be the demand" if found else "it holds times, but no demands"
        raise ValueError(f"{cause}: keep a single column or row of them, or head it 'demand'")
    return found, times


def _from_sheet(sheet: Sheet, decimal: str | None) -> FloatArray:
    _upright(sheet)
    header, body = _header_and_body(sheet)
    total = body.pop() if len(body) > 1 and is_total(body[-1]) else None
    found, times = _places(header, [[row.cells[at] for row in body] for at in range(len(header))])
    if header == ["", ""] and not times and sheet.separator == ",":
        raise ValueError("the commas may separate two columns or mark decimals: add a header, or give decimal=','")
    clocks = times if len(found) > 1 else times[-1:]
    entries = [
        (row.place, row.cells[at], row.cells[clocks[block]] if clocks else "")
        for block, at in enumerate(found)
        for row in body
        if not (block and row.cells[at] == row.cells[clocks[block]] == "")
    ]
    require_megawatts(header[found[0]])
    mark = decimal_mark(sheet, (cell for _, cell, _ in entries), decimal)
    demand = np.array([read_number(cell, mark, place) for place, cell, _ in entries])
    if total:
        if is_number(cell := total.cells[found[0]]) and not sums_up(read_number(cell, mark, total.place), demand):
            raise ValueError(f"{total.place} is labelled as a total, but is not the sum of the demands above it")
        sheet.note(f"skipped {total.place}, which holds totals")
    if not clocks and len(demand) > 2 and demand[0] == len(demand) - 1 < 0.2 * demand[1:].min():
        sheet.note(f"took {entries[0][0]} for the count of the demands")
        return demand[1:]
    order, hours = time_order([time for _, _, time in entries])
    if (np.diff(order) < 0).any():
        sheet.note("put the periods in order of time")
    if hours not in (None, 1):
        sheet.note(
            f"its periods last {60 * (hours or 0):g} minutes: the ramps must be per period, and each costs as an hour"
        )
    return demand[order]


def _vector(values: Source, name: str, decimal: str | None) -> FloatArray:
    numbers = arrays.real_array(values, "it")
    if numbers.ndim == 2 and min(numbers.shape) > 1:
        return _from_sheet(Sheet(name, rows_of(numbers)), decimal)
    if numbers.size != max(numbers.shape, default=1):
        raise ValueError(f"it has shape {numbers.shape}, but must be a list of demands")
    return numbers.astype(float).ravel()


def _holds_demands(head: list[Row]) -> bool:
    return (
        any(is_demand_name(cell) for row in head[:10] for cell in row.cells[:50])
        and sum(count_numbers(row.cells) for row in head) > 1
    )


def read_profile(source: Source, encoding: str | None = None, decimal: str | None = None) -> Any:
    """The demands in a file or a table. A list of numbers is left as it is."""
    if not (is_path(source) or isinstance(source, Mapping) or hasattr(source, "columns")):
        return source
    with opened(source, "the profile", limits.MODEL_FILE_BYTES, encoding, decimal, _holds_demands) as (name, content):
        if isinstance(content, Variables):
            named = [each for each in (*content.arrays, *content.unread) if is_demand_name(own_name(each))]
            content.wanted = content.wanted or (named[0] if len(named) == 1 else None)
            content = (content.arrays | content.texts)[content.choose(named or list(content.arrays), name)]
        if isinstance(content, Mapping):
            entries = [entry for each, entry in content.items() if is_demand_name(each)]
            if len(entries) == 1 and not any(map(is_time_name, content)):
                content = entries[0]
        if isinstance(content, Mapping) and all(map(is_number, content.values())) and read_times(list(content)):
            content = [["time", "demand"], *content.items()]
        if isinstance(content, np.ndarray | int | float) or (
            isinstance(content, list) and all(map(is_number, content))
        ):
            return _vector(content, name, decimal)
        return _from_sheet(content if isinstance(content, Sheet) else structure_sheet(content, name, False), decimal)
