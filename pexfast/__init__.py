"""Refine economic dispatches by power exchange, and prove the optimum."""

from ._api.case import Case
from ._api.check import CheckResult, check
from ._api.dynamic_case import DynamicCase
from ._api.front import Front, front
from ._api.precompile import precompile
from ._api.refine import RefineResult, refine, repair
from ._api.solve import SolveResult, solve
from ._files.cases import load_case, load_dynamic_case
from ._files.old_pickles import answer_to_old_names as _answer_to_old_names
from ._files.output import save_dispatches
from ._files.tables.dispatches import load_dispatches
from ._files.tables.table import Dispatches
from ._model.errors import InfeasibleError, ReadingNote
from ._model.storage import Storage
from ._model.uncertainty import Solar, Wind
from ._model.violations import Violation

__version__ = "0.1.0"

__all__ = [
    "Case",
    "CheckResult",
    "Dispatches",
    "DynamicCase",
    "Front",
    "InfeasibleError",
    "ReadingNote",
    "RefineResult",
    "Solar",
    "SolveResult",
    "Storage",
    "Violation",
    "Wind",
    "check",
    "front",
    "load_case",
    "load_dispatches",
    "load_dynamic_case",
    "precompile",
    "refine",
    "repair",
    "save_dispatches",
    "solve",
]

# Pickles name what is public, so that the inside may change.
for _name in __all__:
    globals()[_name].__module__ = __name__
_answer_to_old_names(globals())
