"""Find the header of a unit table, and apply the user's names for its columns."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..._model.text import key, label_text, listed
from ..formats.numerals import count_numbers
from ..formats.sheet import SPACES, Sheet, filled, transposed
from .body import TITLE_ROWS, with_measures
from .vocabulary import IGNORE, chosen_meaning, meaning

Columns = Sequence[str | None] | Mapping[Any, str | None] | None

_EXAMPLE = "pmin,pmax,quadratic,linear,constant,valve_amplitude,valve_frequency"


def _joined_words(words: list[str]) -> list[str]:
    """Rejoin names such as "P min" in a header of spaced text."""
    names: list[str] = []
    while words:
        sizes = (size for size in (3, 2) if "".join(words[: size - 1]).isalpha())
        size = next((size for size in sizes if meaning(" ".join(words[:size])) not in (None, *"abcdef")), 1)
        names.append(" ".join(words[:size]))
        words = words[size:]
    return names


def _is_header(cells: list[Any], columns: Columns) -> bool:
    renamed = set(map(key, columns)) if isinstance(columns, Mapping) else set()
    names = [cell for cell in cells[:200] if isinstance(cell, str) and (meaning(cell) or key(cell) in renamed)]
    return len(names) >= 3 and 2 * len(names) > count_numbers(cells)


def take_header(sheet: Sheet, columns: Columns) -> list[Any]:
    """Consume the titles and the header. A table with a unit in each column is turned first."""
    head = sheet.peek(TITLE_ROWS)
    if not head:
        raise ValueError("it holds no units")
    first_cells = [filled(row.cells)[0] for row in head]
    if {"pmin", "pmax"} <= set(map(meaning, first_cells)):
        body = [row for row in sheet.rows if not row.comment and (len(filled(row.cells)) > 1 or meaning(row.cells[0]))]
        sheet.rows, sheet.separator = iter(transposed(body)), sheet.separator and sheet.separator.strip()
        head = sheet.peek(TITLE_ROWS)
    start = next((at for at, row in enumerate(head) if count_numbers(row.cells) > 3 and not row.comment), len(head))
    headers = [at for at, row in enumerate(head[: start + 1]) if _is_header(row.cells, columns)]
    if headers:
        cells = sheet.take(max(headers, key=lambda at: (not head[at].comment, at)) + 1)[-1].cells
        return with_measures(sheet, _joined_words(cells) if sheet.separator == SPACES else cells)
    if start == len(head):
        raise ValueError(f"it holds no table of units, with columns such as {_EXAMPLE}")
    if isinstance(columns, Mapping) and start:
        return sheet.take(start)[-1].cells
    if columns is None or isinstance(columns, Mapping):
        raise ValueError(
            f"no header names its {len(head[start].cells)} columns. Add one, or name them in their order, as in "
            f"columns={_EXAMPLE.split(',')} (--columns {_EXAMPLE})"
        )
    above = sheet.take(start)
    if head[start].cells[: len(columns)] == [str(at) for at in range(len(columns))] and sheet.separator is None:
        above = sheet.take(1)  # the column numbers of a DataFrame
    if above and len(filled(above[-1].cells)) == len(columns):
        sheet.note(f"took {above[-1].place} for a header, and replaced it")
    return [f"column {at + 1}" for at in range(len(columns))]


def column_meanings(header: list[Any], columns: Columns) -> list[str | None]:
    if columns is None:
        return [meaning(name) for name in header]
    if not isinstance(columns, Mapping):
        if len(columns) < len(filled(header)) or len(columns) > len(header):
            raise ValueError(f"columns has {len(columns)} names, but the table has {len(header)} columns")
        return [*map(chosen_meaning, columns), *[None] * (len(header) - len(columns))]
    found = [meaning(name) for name in header]
    for name, chosen in columns.items():
        places = [at for at, each in enumerate(header) if label_text(each) == label_text(name)]
        places = places or [at for at, each in enumerate(header) if key(each) == key(name)]
        if not places:
            raise ValueError(f"columns names {name!r}, but the table's columns are {listed(header, 20)}")
        if chosen_meaning(chosen) == "unit":
            found = [IGNORE if each == "unit" else each for each in found]
        for at in places:
            found[at] = chosen_meaning(chosen)
    return found
