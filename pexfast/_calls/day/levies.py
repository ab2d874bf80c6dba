"""Refine schedules under a cap on their total emission, by searching for each one's price on it.

A price is handled as a *blend* from 0, the cost alone, to 1, the emission alone.
"""

from typing import Any

import numpy as np

from ..._model.arrays import FloatArray
from ..._model.day import Day
from ...kernels.batch import REPORT
from ..rows import NO_HISTORY, Plan, repaired, run_rows

_FIRST_BLENDS = (0.0, 0.5, 0.8, 0.97, 1.0)  # while a schedule stays over its cap
_MOST_ROUNDS = 16
_AIM = 1e-13  # below the cap, for rounding


def price_of(day: Day, blend: Any) -> Any:
    model = day.trading.problem
    with np.errstate(divide="ignore"):
        return model.price_spread / model.emitted.price_spread * np.divide(blend, 1 - blend)


def refine_at(day: Day, plan: Plan, rows: FloatArray, blends: FloatArray) -> tuple[FloatArray, np.ndarray]:
    return run_rows(day, plan, rows, rows.shape[:1], day.reachable(None, ()), price=price_of(day, blends)[:, None])


def refine_by_levies(
    day: Day, plan: Plan, power: np.ndarray, shape: tuple[int, ...], caps: FloatArray, history: FloatArray = NO_HISTORY
) -> tuple[FloatArray, np.ndarray]:
    """As `run_rows`. An iteration is one price. A schedule that cannot be brought within its cap is only repaired."""
    best = repaired(day, power, threads=plan.threads).reshape(-1, day.size)
    count, emission = len(best), day.emission_or_infinity(best)
    cap = np.where(np.isnan(caps[:, 0]), emission, caps[:, 0])
    reports = np.zeros(count, REPORT)
    reports["initial_cost"] = reports["cost"] = day.cost(best.reshape(-1, *day.shape))
    reports["repaired"], reports["converged"] = (best != power.reshape(-1, day.size)).any(axis=1), True
    history[:1] = reports["cost"][: len(history[:1])]
    within, dirtier = emission <= cap, best.copy()
    # For the lower and the upper end of each row's bracket: the blend, and how far from the cap it ended.
    ends, pulls, last_side = np.tile([[0.0], [np.nan]], count), np.zeros((2, count)), np.zeros(count, int)

    def keep(rows: np.ndarray, found: FloatArray) -> FloatArray:
        cost, emitted = day.cost(found.reshape(-1, *day.shape)), day.emission_or_infinity(found)
        better = (emitted <= cap[rows]) & ((cost < reports["cost"][rows]) | ~within[rows])
        kept = rows[better]
        best[kept], reports["cost"][kept], emission[kept], within[kept] = (
            found[better],
            cost[better],
            emitted[better],
            True,
        )
        return emitted - cap[rows]

    rows = np.arange(count)
    for turn in range(min(_MOST_ROUNDS, plan.options[0])):
        (low, high), (up, down) = ends[:, rows], pulls[:, rows]
        with np.errstate(invalid="ignore"):
            secant = low + (high - low) * np.clip(up / (up + down), 0.02, 0.98)
        blend = np.where(np.isnan(high), _FIRST_BLENDS[min(turn, len(_FIRST_BLENDS) - 1)], secant)
        found, report = refine_at(day, plan, np.where(within[rows, None], best[rows], dirtier[rows]), blend)
        breach = keep(rows, found)
        side = (breach <= 0).astype(int)
        pulls[1 - side, rows] *= np.where(side == last_side[rows], 0.5, 1.0)  # the Illinois rule
        ends[side, rows], pulls[side, rows], last_side[rows] = blend, abs(breach), side
        dirtier[rows[breach > 0]] = found[breach > 0]
        reports["iterations"][rows] += 1
        reports["converged"][rows] &= report["converged"]
        going = (ends[0, rows] < 1) & (ends[1, rows] != 0)
        rows = rows[going]
        both = rows[within[rows]]
        # Where the emission is convex, a mix of the two sides is within the cap too.
        room, beyond = cap[both] - _AIM * abs(cap[both]) - emission[both], day.emission_or_infinity(dirtier[both])
        share = np.clip(room / np.maximum(beyond - emission[both], 1e-300), 0, 1)[:, None]
        keep(both, repaired(day, best[both] + share * (dirtier[both] - best[both]), threads=plan.threads))
        history[turn + 1 : turn + 2] = reports["cost"][: len(history[turn + 1 : turn + 2])]
        rows = rows[~(ends[1, rows] - ends[0, rows] < 1e-6)]
        if not len(rows):
            break
    reports["converged"][rows] &= plan.options[0] >= _MOST_ROUNDS
    return best.reshape(power.shape), reports
