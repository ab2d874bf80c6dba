"""`refine` under a cap on the emission. A row that cannot get within it starts again from the least emission."""

from functools import cache
from typing import Any

import numpy as np

from .._model import arrays
from .._model.arrays import FloatArray
from .._model.day import Day
from .._model.fleet import Fleet
from .day.crew import Crew
from .day.levies import refine_by_levies
from .day.solver import solve_day
from .least import HAIR, attainable, cleanest_dispatch
from .period import Answer
from .rows import NO_HISTORY, Plan, run_rows
from .running import usable_cores

_SECONDS = 20.0  # to find the least emission


def run_under_cap(
    problem: Fleet | Day,
    plan: Plan,
    power: np.ndarray,
    shape: tuple[int, ...],
    demands: FloatArray,
    out: Any = None,
    history: FloatArray = NO_HISTORY,
    *,
    cap: FloatArray,
) -> tuple[FloatArray, np.ndarray]:
    """As `run_rows`. `out` is written last, as a cap may turn out to be out of reach."""
    if out is not None:
        arrays.output_array(out, power.shape)

    def run(starts: np.ndarray, shape: tuple[int, ...], demands: FloatArray, caps: FloatArray) -> Any:
        if isinstance(problem, Day):
            return refine_by_levies(problem, plan, starts, shape, caps, history)
        return run_rows(problem, plan, starts, shape, demands, None, history, cap=caps)

    @cache
    def cleanest(demand: float) -> Answer:
        if isinstance(problem, Day):
            return solve_day(problem.cleanest, HAIR, Crew(plan.threads or usable_cores(), _SECONDS))
        return cleanest_dispatch(problem, demand, _SECONDS)

    refined, reports = run(power, shape, demands, cap)
    rows = refined.reshape(-1, problem.size)
    over = np.flatnonzero(problem.emission_or_infinity(rows) > cap[:, 0])
    if len(over):
        named = shape if max(len(cap), len(demands)) > 1 else ()
        demands, cap = (np.broadcast_to(column, (len(rows), 1))[over] for column in (demands, cap))
        for at, row in enumerate(over.tolist()):
            least = cleanest(demands[at, 0].item())
            rows[row], cap[at] = least.power.ravel(), attainable(cap[at, 0], least, arrays.row_name(row, named))
        rows[over], again = run(rows[over], over.shape, demands, cap)
        for name in ("cost", "iterations", "converged"):
            reports[name][over] = again[name]
        history[:1] = reports["initial_cost"][: len(history[:1])]
    if out is None:
        return refined, reports
    out[...] = refined
    return out, reports
