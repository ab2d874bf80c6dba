"""Unit tables that are not in MW."""

import re
from typing import NamedTuple

from ..._model import limits
from ..._model.arrays import real_number
from ..._model.names import measure_fault
from ..._model.text import is_scaled, measure
from ..._model.units import EMISSION_COLUMNS
from ..formats.sheet import Cell
from .unit_table import NOT_NUMBERS, UnitTable
from .vocabulary import FRACTIONS


class Measures(NamedTuple):
    """What the user says of a table that is not in MW, or None."""

    base: float | None = None
    emission_base: float | None = None
    emission_scale: float | None = None

    def require_positive(self) -> None:
        for name, value in self._asdict().items():
            if value is not None and (
                isinstance(value, str) or not 1e-12 <= real_number(value, name) <= limits.CAPACITY
            ):
                raise ValueError(f"{name} must be a positive number, not {value!r}")

    def _fault(self, name: Cell, word: str) -> str | None:
        text = measure(name)
        emits = word in EMISSION_COLUMNS
        if word.startswith("ramp") and re.search(r"/\s*min", text):
            return f"the column {name!r} is per minute: convert it to MW an hour, and change its header"
        if (
            word in (*FRACTIONS, *NOT_NUMBERS)
            or "irradiance" in word
            or (emits and self.emission_scale and is_scaled(text))
        ):
            return None
        is_per_unit = bool(re.search(r"(?<![a-z])(p\.?u|per unit)", text))
        if is_per_unit and not (self.base or (emits and self.emission_base)):
            keyword = "emission_base= (--emission-base)" if emits else "base= (--base)"
            return f"the column {name!r} is not in plain MW but per unit: give its base in MVA with {keyword}"
        if emits and is_scaled(text):
            return f"the column {name!r} has a factor: give it with emission_scale= (--emission-scale)"
        return None if is_per_unit else measure_fault(name)

    def require_known(self, table: UnitTable) -> None:
        """Add a fault for each header whose measure is not accounted for."""
        for word, at in table.places.items():
            if cause := self._fault(table.header[at], word):
                table.faults.add(cause, {})
