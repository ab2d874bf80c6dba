"""Refine economic dispatches by power exchange, and prove the optimum."""

from ._case import Case
from ._errors import InfeasibleError
from ._refine import RefineResult, refine, repair

__version__ = "0.1.0"

__all__ = ["Case", "InfeasibleError", "RefineResult", "refine", "repair"]
from ._solve import solve
