"""Refine economic dispatches by power exchange, and prove the optimum."""

from ._case import Case
from ._check import CheckResult, Violation, check
from ._errors import InfeasibleError, ReadingNote
from ._files.cases import load_case
from ._files.dispatches import Dispatches, load_dispatches
from ._files.output import save_dispatches
from ._refine import RefineResult, refine, repair
from ._solve import SolveResult, solve

__version__ = "0.1.0"

__all__ = [
    "Case",
    "CheckResult",
    "Dispatches",
    "InfeasibleError",
    "ReadingNote",
    "RefineResult",
    "SolveResult",
    "Violation",
    "check",
    "load_case",
    "load_dispatches",
    "refine",
    "repair",
    "save_dispatches",
    "solve",
]
