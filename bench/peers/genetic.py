"""pymoo's genetic algorithm on a case, with three ways to meet the demand."""

from typing import Any

import numpy as np
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.optimize import minimize
from pymoo.termination.max_time import TimeBasedTermination

import pexfast
from pexfast.pymoo import Problem, Repair

POPULATION = 100


class Penalised(Problem):
    """The usual penalty: a price on each MW of violation, here above the dearest incremental cost near the optimum."""

    def __init__(self, case: pexfast.Case) -> None:
        super().__init__(case)
        self.price = 2 * np.median(case.incremental_cost(case.upper))

    def _evaluate(self, x: np.ndarray, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        super()._evaluate(x, out)
        out["F"] = out["F"].ravel() + self.price * out["G"]
        out["G"] = np.zeros(len(x))


def evolve(case: Any, handling: Any, seconds: float, seed: int) -> tuple[float, int]:
    """The cost of the best dispatch, once made feasible, and the generations. `handling` is "penalty" or a method."""
    problem = Penalised(case) if handling == "penalty" else Problem(case)
    operators = {} if handling == "penalty" else {"repair": Repair(handling, threads=1)}
    result = minimize(problem, GA(POPULATION, **operators), TimeBasedTermination(seconds), seed=seed)
    return case.cost(pexfast.repair(case, result.pop.get("X"))).min(), result.algorithm.n_gen - 1
