"""Find the header of a dispatch table, and which way its dispatches run."""

from collections.abc import Sequence
from itertools import chain
from typing import Any

from .._units import label_text
from .body import TITLE_ROWS, data_rows, with_measures
from .names import count_named_units, key, unit_columns
from .numerals import count_numbers, is_number
from .sheet import SPACES, Row, Sheet, filled, transposed
from .vocabulary import meaning

DEMAND_NAMES = ("demand", "load", "pd", "pdemand", "pload", "totaldemand", "powerdemand", "loaddemand", "demandmw")
COST_NAMES = ("reportedcost", "cost", "totalcost", "fuelcost", "totalfuelcost", "generationcost", "totalgenerationcost")

_HOW_TO_ORIENT = "say which with orient='rows' or 'columns' (--orient), or name the units in a header: p1, p2, ..."
_SPARE_ROWS = 50  # for the totals, costs and remarks of a table with a dispatch in each column


def runs_in_rows(shape: tuple[int, int], n_units: int, orient: str | None) -> bool:
    """Whether a block of numbers with no names has a dispatch in each row."""
    fits = {"rows": shape[1] == n_units, "columns": shape[0] == n_units}
    if orient is None and all(fits.values()) and n_units > 1:
        raise ValueError(f"the table is square, so a dispatch may be a row or a column: {_HOW_TO_ORIENT}")
    if not (fits[orient] if orient else any(fits.values())):
        raise ValueError(
            f"it has {shape[1]} columns of numbers and {shape[0]} rows{' or more' * (shape[0] > n_units + _SPARE_ROWS)}, "
            f"but the case has {n_units} units; if some are not outputs, name the units in a header: p1, p2, ..."
        )
    return orient == "rows" if orient else fits["rows"]


def _names_units(cells: list[Any], labels: Sequence[str]) -> bool:
    """Whether these cells are names of units. Bare numbers must name every unit, and nothing else."""
    numbers = [cell for cell in cells if is_number(cell)]
    if not numbers:
        return 2 * count_named_units(cells, labels) > max(min(len(labels), len(filled(cells)) - 1), 0)
    if len(numbers) != len(labels) or (len(cells) == 1 and isinstance(cells[0], str)):
        return False
    return all(str(cell).isdecimal() for cell in numbers) and count_named_units(numbers, labels) == len(labels)


def _is_data(row: Row) -> bool:
    """Mostly numbers, unlike a title that mentions some."""
    return not row.comment and 2 * count_numbers(row.cells[:200]) >= len(filled(row.cells[:200]))


def _header_above(sheet: Sheet, labels: Sequence[str]) -> int | None:
    """The index of the row that names the units."""
    for at, row in enumerate(sheet.peek(TITLE_ROWS)):
        if len(filled(row.cells)) > min(1, len(labels) - 1) and _names_units(row.cells, labels):
            if _is_data(row) and not any(isinstance(cell, str) and not is_number(cell) for cell in row.cells):
                if len(labels) == 1 and sheet.separator:
                    return None
                if sheet.separator:
                    sheet.note(f"took {row.place} for a header that numbers the units")
            if (
                count_named_units(row.cells, labels) == len(labels)
                or sheet.separator != SPACES
                or len(row.cells) >= len(labels)
                or count_named_units(row.cells, labels) > 1
            ):
                return at
        if _is_data(row) and count_numbers(row.cells) >= min(len(labels), 3):
            break
    return None


def _turned(sheet: Sheet, rows: list[Row], labels: Sequence[str], orient: str | None) -> list[Any] | None:
    """If the first column names the units, turn the sheet and return those names."""
    rows = [row for row in rows if not row.comment]
    margin = min((next(at for at, cell in enumerate(row.cells) if cell != "") for row in rows), default=0)
    rows = [row._replace(cells=row.cells[margin:]) for row in rows]
    data = [
        at
        for at, row in enumerate(rows)
        if len(row.cells) > 1 and _is_data(row._replace(cells=row.cells[1:])) and filled(row.cells[1:])
    ]
    if not data:
        return None
    width = max(len(rows[at].cells) for at in data)
    first = data[0]
    if (
        first
        and len(filled(rows[first - 1].cells)) >= width - 1
        and (width > 2 or len(rows[first - 1].cells) == 2 or sheet.separator == SPACES)
    ):
        first -= 1
    if sheet.separator == SPACES:
        width = min(len(rows[at].cells) for at in data)
        if len(rows[first].cells) == width - 1:
            rows[first] = rows[first]._replace(cells=["", *rows[first].cells])
        elif len(rows[first].cells) != width:
            first = data[0]
    names = [row.cells[0] for row in rows[first:] if len(filled(row.cells)) > 1]
    if not _names_units(names, labels):
        return None
    says_units = not count_numbers(names) or (
        meaning(names[0]) == "unit" and key(names[0]) not in ("id", "no", "index")
    )
    if not says_units and width - 1 == len(labels) and orient is None:
        runs_in_rows((len(labels), len(labels)), len(labels), orient)
    body = list(data_rows(sheet, rows[first:], [None] * width))
    header, *dispatches = transposed(body)
    sheet.rows = iter(dispatches)
    if count_named_units(header.cells[:1], labels) == 0 and (
        header.cells[0] == "" or meaning(header.cells[0]) == "unit"
    ):
        header.cells[0] = "source"  # it stood over the units' names, beside the dispatches'
    return header.cells


def _by_position(sheet: Sheet, rows: list[Row], n_units: int, orient: str | None) -> tuple[list[Any], list[int]]:
    """A table that does not name the units: its columns of numbers, or else its rows, are the units in order."""
    first = next((at for at, row in enumerate(rows) if _is_data(row) or count_numbers(row.cells) == n_units > 2), None)
    if first is None:
        raise ValueError("it holds no dispatches")
    cells = rows[first].cells
    above = rows[first - 1] if first else None
    has_header = above is not None and count_numbers(cells) <= len(filled(above.cells)) <= len(above.cells) <= len(
        cells
    )
    if above and not has_header and count_numbers(above.cells) and not above.comment and len(above.cells) == len(cells):
        raise ValueError(f"{above.place} is neither a header nor a row of outputs")
    header = [*above.cells, *[""] * (len(cells) - len(above.cells))] if above and has_header else [""] * len(cells)
    if above and has_header and count_numbers(above.cells) and not above.comment:
        raise ValueError(f"{above.place} is neither a header nor a row of outputs")
    sheet.take(first)
    body = list(data_rows(sheet, sheet.take(n_units + _SPARE_ROWS + 1), header))
    sheet.rows = chain(body, sheet.rows)
    numeric = [
        at
        for at in range(len(header))
        if key(header[at]) not in (*DEMAND_NAMES, *COST_NAMES) and any(is_number(row.cells[at]) for row in body)
    ]
    if (
        sheet.separator == ","
        and len(cells) == 2 != n_units
        and not has_header
        and all(str(cell).isdecimal() for row in body for cell in row.cells)
    ):
        raise ValueError(
            "the commas may separate two dispatches or mark decimals: name each dispatch in a header, or give decimal=',' (--decimal)"
        )
    if runs_in_rows((len(body), len(numeric)), n_units, orient):
        if has_header and n_units > 1:
            sheet.note("its header names none of the units, so took the columns of numbers in order")
        return header, numeric
    if len(numeric) > 1 and orient is None:
        sheet.note(f"took each of its {len(numeric)} columns for a dispatch")
    sheet.rows = iter(
        Row(f"column {at + 1}", [label_text(header[at]), *(row.cells[at] for row in body)]) for at in numeric
    )
    return ["source", *(row.place for row in body)], list(range(1, n_units + 1))


def find_layout(sheet: Sheet, labels: Sequence[str], orient: str | None) -> tuple[list[Any], list[int]]:
    """Leave a dispatch in each row of the sheet. Returns the header, and the place of each unit in it."""
    at = None if orient == "columns" else _header_above(sheet, labels)
    head = (
        []
        if at is not None and not count_numbers(sheet.peek(at + 1)[-1].cells)
        else sheet.peek(len(labels) + TITLE_ROWS + _SPARE_ROWS)
    )
    header = None
    if (
        head
        and orient != "rows"
        and len(head) < len(labels) + TITLE_ROWS + _SPARE_ROWS
        and (at is None or meaning(head[at].cells[0]) == "unit")
    ):
        header = _turned(sheet, head, labels, orient)
    if header is None and at is not None:
        header = with_measures(sheet, sheet.take(at + 1)[-1].cells)
    if header is None:
        return _by_position(sheet, head, len(labels), orient)
    return header, unit_columns(header, labels) or []
