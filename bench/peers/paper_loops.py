"""The paper's loop, as one would write it in NumPy and in Numba."""

import math
from collections.abc import Callable

import numba
import numpy as np

from .model import Model, numpy_cost, numpy_terms, unit_cost_and_slope

STEP, SHRINK, TOLERANCE = 0.5, 0.5, 1e-3


def _partner_move(matrix: np.ndarray, weights: np.ndarray, i: int, j: int, step: float) -> float:
    """How far unit j moves, with losses, when unit i rises by `step`."""
    weight, surplus = weights[j] - 2 * matrix[i, j] * step, (weights[i] - matrix[i, i] * step) * step
    return -2 * surplus / (weight + math.sqrt(weight * weight + 4 * matrix[j, j] * surplus))


def numpy_loop(model: Model) -> Callable[[np.ndarray], np.ndarray]:
    cost, terms, lossy = numpy_cost(model), numpy_terms(model), model.matrix.size > 0
    has_valves, lows, highs = model.curves[:, 4].any(), model.zones[:, 0], model.zones[:, 1]

    def clear(p: np.ndarray, within_limits: np.ndarray) -> np.ndarray:
        return within_limits & ~((p > lows) & (p < highs)).any(axis=0) if len(lows) else within_limits

    def refine(p: np.ndarray) -> np.ndarray:
        step, best = STEP, cost(p)
        while step >= TOLERANCE:
            a, b, _, e, f, origin = terms(p)
            price = 2 * a * p + b
            if has_valves:
                price += e * f * np.cos(f * (p - origin) % np.pi)
            if lossy:
                weights = 1 - 2 * model.matrix @ p - model.linear_loss
                price /= weights
            up, down = p + step, p - step
            can_rise, can_fall = clear(up, up <= model.upper), clear(down, down >= model.lower)
            i, j = int(np.where(can_rise, price, np.inf).argmin()), int(np.where(can_fall, price, -np.inf).argmax())
            trial = p.copy()
            trial[i] += step
            trial[j] += _partner_move(model.matrix, weights, i, j, step) if lossy else -step
            fits = i != j and can_rise[i] and (clear(trial, trial >= model.lower) if lossy else can_fall)[j]
            if fits and (trial_cost := cost(trial)) < best:
                p, best = trial, trial_cost
            else:
                step *= SHRINK
        return p

    return refine


_compiled_partner_move = numba.njit(_partner_move)


@numba.njit(inline="always")
def _clear(zones: np.ndarray, i: int, p: float) -> bool:
    inside = False
    for zone in range(len(zones)):
        inside |= zones[zone, 0, i] < p < zones[zone, 1, i]
    return not inside


@numba.njit
def numba_loop(model: Model, starts: np.ndarray) -> np.ndarray:
    """Scans for the pair at each move, and evaluates only the two units that moved."""
    curves, zones, lower, upper, matrix = model[:5]
    out, size = starts.copy(), starts.shape[1]
    costs, slopes, weights = np.empty(size), np.empty(size), np.ones(size)
    for p in out:
        for k in range(size):
            costs[k], slopes[k] = unit_cost_and_slope(curves, k, p[k])
        if matrix.size:
            weights = 1 - 2 * (matrix * p).sum(axis=1) - model.linear_loss
        step = STEP
        while step >= TOLERANCE:
            i, j, lowest, highest = -1, -1, np.inf, -np.inf
            for k in range(size):
                price = slopes[k] / weights[k] if matrix.size else slopes[k]
                if price < lowest and p[k] + step <= upper[k] and _clear(zones, k, p[k] + step):
                    i, lowest = k, price
                if price > highest and p[k] - step >= lower[k] and _clear(zones, k, p[k] - step):
                    j, highest = k, price
            if i >= 0 and j >= 0 and i != j:
                back = _compiled_partner_move(matrix, weights, i, j, step) if matrix.size else -step
                risen, fallen = unit_cost_and_slope(curves, i, p[i] + step), unit_cost_and_slope(curves, j, p[j] + back)
                if (
                    p[j] + back >= lower[j]
                    and _clear(zones, j, p[j] + back)
                    and risen[0] + fallen[0] < costs[i] + costs[j]
                ):
                    p[i], p[j] = p[i] + step, p[j] + back
                    (costs[i], slopes[i]), (costs[j], slopes[j]) = risen, fallen
                    for k in range(len(matrix)):
                        weights[k] -= 2 * (matrix[i, k] * step + matrix[j, k] * back)
                    continue
            step *= SHRINK
    return out
