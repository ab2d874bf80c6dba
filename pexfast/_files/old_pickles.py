"""The private names by which pickles of format version 1 refer to classes and functions."""

import sys
from collections.abc import Mapping
from types import ModuleType
from typing import Any, Self

from .._model.errors import MissingFileError

_MODULES = {
    "_case": ("Case",),
    "_units": ("Units",),
    "_losses": ("Losses",),
    "_refine": ("RefineResult", "refine", "repair"),
    "_solve": ("SolveResult", "solve"),
    "_check": ("CheckResult", "Violation", "check"),
    "_errors": ("InfeasibleError", "MissingFileError", "ReadingNote"),
    "_files.dispatches": ("Dispatches", "load_dispatches"),
}


class _Fields(tuple[Any, ...]):
    """Stands in for the named tuples in a case's state."""

    def __new__(cls, *fields: Any) -> Self:
        return super().__new__(cls, fields)


def answer_to_old_names(public: Mapping[str, Any]) -> None:
    """Let pickles of format version 1 find their classes under the modules that they name."""
    known = {**public, "Units": _Fields, "Losses": _Fields, "MissingFileError": MissingFileError}
    for name, members in _MODULES.items():
        module = sys.modules[f"pexfast.{name}"] = ModuleType(f"pexfast.{name}")
        vars(module).update({member: known[member] for member in members})
