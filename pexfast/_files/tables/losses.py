"""Loss coefficients from a file: B, then optionally B0 and B00."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._model import limits
from ..._model.losses import loss_terms
from ..._model.names import count_named_units, unit_columns
from ..._model.text import is_scaled, key, label_text, listed
from ..formats.numerals import decimal_mark, is_number, read_number
from ..formats.sheet import Row, Sheet, filled
from ..formats.sources import Variables, is_path, opened
from ..formats.structures import structure_sheet

_TERMS = {"b": "B", "bij": "B", "b0": "B0", "b0i": "B0", "bi0": "B0", "bo": "B0", "b00": "B00", "boo": "B00"}
_TERMS |= {"base": "base", "basemva": "base"}


def _last_names(cells: list[Any], count: int) -> list[Any]:
    """The last cells, with unit numbers such as 2.0 made whole."""
    numbers = (
        read_number(cell, ".", "") if is_number(cell) and "," not in str(cell) else 0.5 for cell in cells[-count:]
    )
    return [int(number) if number.is_integer() else cell for number, cell in zip(numbers, cells[-count:], strict=True)]


def _is_header(cells: list[Any], labels: Sequence[str]) -> bool:
    names = _last_names(cells, len(labels))
    if key(cells[0]) in _TERMS or len(cells) > len(labels) + 2 or count_named_units(names, labels) < len(labels):
        return False
    return all(label_text(name).isdecimal() or not is_number(name) for name in names) and (
        len(labels) > 1 or not is_number(cells[0])
    )


def _sections(sheet: Sheet, labels: Sequence[str]) -> tuple[list[int] | None, list[tuple[str | None, Any, Row]]]:
    """The order of the units in a header, and each row of numbers with its term and its name, if it has them."""
    order, term = None, None
    found: list[tuple[str | None, Any, Row]] = []
    for row in sheet.rows:
        cells = [cell for cell in filled(row.cells) if cell != "="]
        if not found and cells and _is_header(cells, labels):
            order = unit_columns(_last_names(cells, len(labels)), labels)
            continue
        words = next((at for at, cell in enumerate(cells) if is_number(cell)), len(cells))
        text = " ".join(map(str, cells if row.comment else cells[:words]))
        if is_scaled(text):
            raise ValueError(f"{row.place} holds a factor ({text}): multiply it into the coefficients")
        named = _TERMS.get(key(cells[0])) if words else None
        is_title = not found and words and len(cells) - words != len(labels) and named != "base"
        term = named or term
        if row.comment or words == len(cells) or (is_title and not named) or (words > 2 and not found):
            continue
        numbers = row._replace(cells=cells[words:])
        found.append((term, cells[words - 1] if words and not (named and words == 1) else None, numbers))
        term = None if term == "base" else term
    return order, found


def _sheet_terms(sheet: Sheet, labels: Sequence[str], decimal: str | None) -> dict[str, Any]:
    size = len(labels)
    order, found = _sections(sheet, labels)
    mark = decimal_mark(sheet, (cell for _, _, row in found for cell in row.cells), decimal)
    rows: dict[str, list[list[float]]] = {"B": [], "B0": [], "B00": [], "base": []}
    row_names = []
    for term, name, row in found:
        numbers = [read_number(cell, mark, row.place) for cell in row.cells]
        if term in (None, "B") and len(rows["B"]) < size:
            if len(numbers) == size + 1 and order is not None and name is None and numbers[0].is_integer():
                name, numbers = row.cells[0], numbers[1:]
            if len(numbers) != size:
                raise ValueError(
                    f"{row.place} has {len(numbers)} numbers, but a row of B needs one for each of the {size} units"
                )
            row_names.append(name)
            term = "B"
        elif term is None:
            is_last_alone = len(numbers) == 1 < size and not rows["B0"] and row is found[-1][2]
            term = "B00" if is_last_alone or sum(map(len, rows["B0"])) >= size else "B0"
        rows[term].append(numbers)

    terms: dict[str, Any] = {}
    for term, needed in (("B", size * size), ("B0", size), ("B00", 1), ("base", 1)):
        values = np.array([number for numbers in rows[term] for number in numbers])
        if values.size != needed and (values.size or term == "B"):
            raise ValueError(f"{term} has {values.size} numbers, but {size} units need {needed}")
        if values.size:
            terms[term] = values.reshape(size, size) if term == "B" else values if term == "B0" else values.item()
    row_order = (None if None in row_names else unit_columns(row_names, labels)) or order or list(range(size))
    order = order or row_order
    return terms | {"B": terms["B"][row_order][:, order]} | ({"B0": terms["B0"][order]} if "B0" in terms else {})


def read_losses(source: Any, labels: Sequence[str], encoding: str | None, decimal: str | None) -> dict[str, Any]:
    """The terms B, B0, B00 and base, as far as the source has them."""
    if not (is_path(source) or hasattr(source, "iloc")):
        return loss_terms(source)
    limits.enforce(len(labels), limits.UNITS_WITH_LOSSES, "the number of units in a case with losses")
    with opened(source, "losses", limits.MODEL_FILE_BYTES, encoding, decimal) as (name, content):
        if hasattr(content, "iloc"):
            content = structure_sheet(content, name, spread=False)
        if isinstance(content, Sheet):
            return _sheet_terms(content, labels, decimal)
        if isinstance(content, Variables):
            arrays = content.arrays
            terms = {_TERMS[key(each)]: np.squeeze(arrays[each]) for each in arrays if key(each) in _TERMS}
            matrix = content.wanted or next((each for each in arrays if key(each) == "b"), None)
            if matrix not in arrays:
                raise ValueError(f"it has no variable {matrix or 'B'}, only {listed(arrays)}")
            return terms | {"B": arrays[matrix]}
        return loss_terms(content.get("losses", content) if isinstance(content, Mapping) else content)
