"""A problem and a repair operator for pymoo. Needs the extra pexfast[pymoo]."""

from typing import Any, Literal

import numpy as np

from ._arrays import FloatArray
from ._case import Case
from ._check import check
from ._errors import require
from ._refine import Method, default_options, refine, repair

__all__ = ["Problem", "Repair"]

_Problem: Any = require("pymoo.core.problem", "pymoo", "pexfast.pymoo").Problem
_Repair: Any = require("pymoo.core.repair", "pymoo", "pexfast.pymoo").Repair

_SAME_OUTPUT = 1e-5  # MW


class Problem(_Problem):
    """Minimise the fuel cost. The one constraint is the total violation in MW, which is 0 for a feasible dispatch."""

    def __init__(self, case: Case) -> None:
        super().__init__(n_var=case.n_units, n_obj=1, n_ieq_constr=1, xl=case.lower.copy(), xu=case.upper.copy())
        self.case = case

    def _evaluate(self, x: FloatArray, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        audit = check(self.case, x)
        violation = np.where(audit.feasible, 0.0, abs(audit.mismatch))
        for each in audit.violations:
            violation[each.row] += each.amount
        out["F"], out["G"] = audit.cost, violation


class Repair(_Repair):
    """Refine a whole population in one call; with `method="repair"`, only make it feasible.

    Many starts lead to one minimum, and pymoo would breed again and again to replace the duplicates. So an individual
    whose minimum is already taken, in its batch or in the population, is only repaired.
    """

    def __init__(self, method: Method | Literal["repair"] = "local", threads: int | None = None) -> None:
        super().__init__()
        if method != "repair":
            default_options(method)
        self.method, self.threads = method, threads

    def _do(self, problem: Any, X: FloatArray, algorithm: Any = None, **kwargs: Any) -> FloatArray:
        feasible = repair(problem.case, X, threads=self.threads)
        if self.method == "repair":
            return feasible
        refined = refine(problem.case, feasible, self.method, threads=self.threads).power
        population = getattr(algorithm, "pop", None)
        taken = set() if population is None or not len(population) else set(_fingerprints(population.get("X")))
        for row, fingerprint in enumerate(_fingerprints(refined)):
            if fingerprint in taken:
                refined[row] = feasible[row]
            taken.add(fingerprint)
        return refined


def _fingerprints(rows: FloatArray) -> list[bytes]:
    return [row.tobytes() for row in np.rint(rows / _SAME_OUTPUT).astype(np.int64)]
