"""A sheet of units as the keywords of `Case`."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._model import limits
from ..._model.arrays import FloatArray
from ..._model.names import require_megawatts
from ..._model.text import key, label_text, listed, measure
from ..._model.units import CURVE_COLUMNS, EMISSION_COLUMNS, RAMP_COLUMNS
from ..._model.zones import Interval, read_zone_text, read_zones
from ..formats.numerals import decimal_mark, is_number, read_number
from ..formats.sheet import SPACES, Row, Sheet, filled, is_blank
from ..formats.structures import LOSS_KEYS
from . import vocabulary
from .body import data_rows, without_totals
from .unit_header import Columns, column_meanings, take_header
from .vocabulary import IGNORE, REQUIRED, chosen_meaning, is_letter, meaning

_NOT_NUMBERS = ("unit", "fuel", "zones", "valve_origin")


class _UnitTable:
    def __init__(self, sheet: Sheet, columns: Columns, decimal: str | None, given: set[str]) -> None:
        self.sheet = sheet
        self.header = take_header(sheet, columns)
        self.meanings = column_meanings(self.header, columns)
        self.rows = self._body()
        self.places = self._places()
        numeric = [at for word, at in self.places.items() if word not in _NOT_NUMBERS]
        for at in numeric:
            require_megawatts(self.header[at])
        self.mark = decimal_mark(sheet, (row.cells[at] for row in self.rows for at in numeric), decimal)
        self._place_letters(given)
        self._account_for_the_rest()

    def _body(self) -> list[Row]:
        rows, width = self.sheet.take(limits.SEGMENTS + 1), len(self.header)
        limits.enforce(len(rows), limits.SEGMENTS, "the number of rows read so far")
        ends_in_zones = self.sheet.separator == SPACES and self.meanings[-1] == "zones"
        if ends_in_zones:
            rows = [
                row._replace(cells=[*row.cells[: width - 1], " ".join(row.cells[width - 1 :])])
                if len(row.cells) > width
                else row
                for row in rows
            ]
        body = []
        for row in without_totals(self.sheet, data_rows(self.sheet, rows, self.header, width - ends_in_zones)):
            if any(word and cell != "" for word, cell in zip(self.meanings, row.cells, strict=True)):
                body.append(row)
            else:
                self.sheet.note(f"skipped {row.place}, which is blank in the model's columns")
        if not body:
            raise ValueError("it has a header, but no units")
        return body

    def _places(self) -> dict[str, int]:
        places: dict[str, int] = {}
        for at in sorted(range(len(self.header)), key=lambda at: vocabulary.label_rank(self.header[at])):
            word = self.meanings[at]
            if (
                word not in (None, IGNORE)
                and places.setdefault(str(word), at) != at
                and word not in ("unit", "zones", "fuel")
            ):
                raise ValueError(
                    f"the columns {self.header[places[str(word)]]!r} and {self.header[at]!r} both give {word}"
                )
        if self.meanings[0] is None and key(self.header[0]) in ("", "unnamed0"):  # an index column, or "#"
            cells = [label_text(row.cells[0]) for row in self.rows]
            if cells == [str(at) for at in range(len(cells))] or not filled(cells):
                self.meanings[0] = IGNORE
            elif all(cell.isdecimal() or not is_number(cell) for cell in cells):
                self.meanings[0] = "unit"
                places.setdefault("unit", 0)
        return places

    def numbers(self, word: str) -> list[float | None]:
        """None for a blank, where the column may have one."""
        at = self.places[word]
        optional = word not in REQUIRED and word not in ("a", "b", "c")
        return [
            None
            if optional and is_blank(row.cells[at])
            else read_number(row.cells[at], self.mark, f"{row.place}, {self.header[at]}")
            for row in self.rows
        ]

    def _place_letters(self, given: set[str]) -> None:
        def values(word: str) -> FloatArray:
            return np.nan_to_num(np.array(self.numbers(word), dtype=float))

        letters = {word: self.header[at] for word, at in self.places.items() if is_letter(word)}
        terms = vocabulary.resolve_letters(letters, set(self.places), values)
        self.places = {terms.get(word, word): at for word, at in self.places.items()}
        self.places = {word: at for word, at in self.places.items() if not is_letter(word)}
        missing = [word for word in REQUIRED if word not in self.places and word not in given]
        if missing:
            raise ValueError(
                f"no column gives {listed(missing)}; its columns are {listed(filled(self.header), 20)}. Rename one, or "
                f"say which it is: columns={{'its name': {missing[0]!r}}} (--columns 'its name={missing[0]}')"
            )
        if terms:
            taken = (
                f"{letters[letter]!r} for the {term.replace('_', ' ')}{' term' * (term in REQUIRED)}"
                for letter, term in sorted(terms.items())
            )
            self.sheet.note(f"took {', '.join(taken)}")

    def _account_for_the_rest(self) -> None:
        unused = []
        for at, (name, word) in enumerate(zip(self.header, self.meanings, strict=True)):
            cells = [row.cells[at] for row in self.rows if not is_blank(row.cells[at])]
            is_price = word == "fuel" and (
                measure(name) or any(re.fullmatch(r"\d+[.,]\d*[1-9]\d*", str(c)) for c in cells)
            )
            if not is_price and (at in self.places.values() or word in (IGNORE, "zones", "fuel") or not cells):
                continue
            has_figures = any(is_number(cell) or re.match(r"[\[(]|\d+\s*[-–]\s*\d", str(cell)) for cell in cells)
            if word != "unit" and has_figures and (is_price or vocabulary.looks_like_model(name)):
                if name == "":
                    raise ValueError(f"column {at + 1} holds numbers, but has no name")
                raise ValueError(
                    f"the column {name!r} looks like part of the model, but cannot be placed. Say what it is, or "
                    f"leave it out: columns={{{name!r}: 'ignore'}} (--columns '{name}=ignore')"
                )
            unused.append(repr(name))
        if unused:
            self.sheet.note(f"did not use the column {listed(unused)}")

    def labels(self, pmin: list[Any], pmax: list[Any]) -> list[str]:
        """A blank label, as under a merged cell, continues the unit above if its fuel segment adjoins."""
        labels: list[str] = []
        for at, row in enumerate(self.rows):
            label = label_text(row.cells[self.places["unit"]])
            if not label and not (at and pmin[at] == pmax[at - 1]):
                raise ValueError(f"{row.place} has no unit label")
            labels.append(label or labels[-1])
        return labels

    def zones(self, row: Row, places: list[int]) -> list[Interval]:
        cells = [row.cells[at] for at in places if not is_blank(row.cells[at])]
        try:
            if len(places) > 1 and all(map(is_number, cells)):
                return read_zones([read_number(cell, self.mark, "zones") for cell in cells])
            readings = (
                read_zone_text(cell, self.mark) if isinstance(cell, str) else read_zones(cell)
                for cell in cells
                if cell not in (0, "0")
            )
            return [zone for zones in readings for zone in zones]
        except ValueError as error:
            raise ValueError(f"{row.place}: {error}") from None

    def single(self, word: str) -> Any:
        """The one value of a column that describes the whole case."""
        values = (
            self.numbers(word) if word == "demand" else [str(row.cells[self.places[word]]).lower() for row in self.rows]
        )
        distinct = sorted({value for value in values if value not in (None, "")}, key=str)
        if len(distinct) > 1:
            raise ValueError(
                f"the column {self.header[self.places[word]]!r} must hold one value, not {listed(distinct)}"
            )
        return distinct[0] if distinct else None


def _fact_keywords(sheet: Sheet, columns: Columns) -> dict[str, Any]:
    """Keywords from the entries of a dict that are not columns, such as its demand."""
    renamed = (
        {key(name): chosen_meaning(chosen) for name, chosen in columns.items()} if isinstance(columns, Mapping) else {}
    )
    keywords: dict[str, Any] = {}
    loss_terms = {
        name: sheet.facts[name] for name in ("B", "B0", "B00", "base") if name in sheet.facts and "B" in sheet.facts
    }
    for name, value in sheet.facts.items():
        word = "losses" if key(name) in LOSS_KEYS else renamed.get(key(name)) or meaning(name)
        if name in loss_terms or value is None or word == IGNORE:
            continue
        if word in ("demand", "valve_origin", "losses", "zones", *CURVE_COLUMNS, *RAMP_COLUMNS):
            keywords[str(word)] = value
        elif not isinstance(value, str) and (vocabulary.looks_like_model(name) or key(name).startswith("base")):
            raise ValueError(f"the entry {name!r} looks like part of the model, but cannot be placed: remove it")
        else:
            sheet.note(f"did not use the entry {name!r}")
    return keywords | ({"losses": loss_terms} if loss_terms else {})


def read_units(sheet: Sheet, columns: Columns, decimal: str | None) -> dict[str, Any]:
    """Keywords for `Case`. They hold a demand and losses only if the sheet does."""
    keywords = _fact_keywords(sheet, columns)
    table = _UnitTable(sheet, columns, decimal, set(keywords))
    places = table.places
    keywords |= {
        word: table.numbers(word) for word in (*CURVE_COLUMNS, *EMISSION_COLUMNS, *RAMP_COLUMNS) if word in places
    }
    keywords |= {word: table.single(word) for word in ("demand", "valve_origin") if word in places}
    if "unit" in places:
        keywords["unit"] = table.labels(
            *(np.broadcast_to(keywords[limit], len(table.rows)).tolist() for limit in ("pmin", "pmax"))
        )
    if "zones" in places:
        zoned = [at for at, word in enumerate(table.meanings) if word == "zones"]
        zoned.sort(key=lambda at: vocabulary.zone_rank(table.header[at]))
        keywords["zones"] = [table.zones(row, zoned) for row in table.rows]
    if "valve_amplitude" in places and "valve_frequency" in places:
        amplitudes, frequencies = keywords["valve_amplitude"], keywords["valve_frequency"]
        for at, pair in enumerate(zip(amplitudes, frequencies, strict=True)):
            if None in pair:
                if any(pair):
                    raise ValueError(f"{table.rows[at].place} has only one of the valve amplitude and frequency")
                amplitudes[at] = frequencies[at] = 0.0
    return {word: value for word, value in keywords.items() if value is not None}
