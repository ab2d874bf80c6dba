"""The programme on any day: at a schedule, for its prices and a local minimum; and on the envelopes, for a start."""

import numpy as np

from ...._model.arrays import FloatArray
from ...._runtime import evaluation
from ...._runtime.problems import PackedDay
from ...._runtime.rows import repaired
from ...._runtime.workers import WorkerPool
from .convex import WASTED, solve_in_parts
from .sequential import Iterate, Programme, StepMaker
from .signs import with_signs
from .steps import envelopes, nearby

_LONGEST_WAIT = 2.0  # seconds in one programme
_MOST_PROGRAMMES = 60
_NEGLIGIBLE = 1e-10  # of the cost
_IDLE = 1e-6  # MW


def _step(
    day: PackedDay, known: Iterate, make_steps: StepMaker, pool: WorkerPool, cap: float = np.inf
) -> Iterate | None:
    precision = 0.1 * _NEGLIGIBLE * day.data.n_periods * day.model.cost_size
    periods = np.arange(day.data.n_periods)
    if cap == np.inf:
        return solve_in_parts(day, periods, known, make_steps, precision, _LONGEST_WAIT, pool)
    programme = Programme(day, periods, known.power, make_steps, cap)
    if programme.seconds > pool.seconds_left:
        return None
    return programme.solve({"cap": np.zeros(1)} | known.multipliers, precision, not known.is_precise)


def relaxed_optimum(day: PackedDay, pool: WorkerPool) -> Iterate | None:
    """On the convex envelopes. It may lie in zones, and miss the losses a little."""
    return _step(day, Iterate(day.feasible_schedule(), {}), envelopes, pool)


def multipliers_at(day: PackedDay, power: FloatArray, pool: WorkerPool, cap: float = np.inf) -> Iterate | None:
    """Those of a schedule that is a local minimum."""
    found = _step(day, Iterate(power, {}), nearby, pool, cap)
    if found is not None and not found.is_precise:
        return _step(day, Iterate(power, {}, is_precise=False), nearby, pool, cap)
    return found


def descended(day: PackedDay, power: FloatArray, pool: WorkerPool, cap: float = np.inf) -> tuple[FloatArray, bool]:
    """From a feasible schedule within the cap: one that is no dearer, and whether no small move gains from it."""
    cost = evaluation.cost(day, power)
    negligible = _NEGLIGIBLE * max(abs(cost), 1e-3 * day.data.n_periods * day.model.cost_size)
    aim = cap - 1e-11 * abs(cap) if cap < np.inf else cap  # each programme passes its linearised cap a little
    known = Iterate(power, {})
    known_cost = cost
    stores = day.data.stores
    is_certain = True
    for _ in range(_MOST_PROGRAMMES):
        found = _step(day, known, nearby, pool, aim)
        if found is None:
            break
        if stores and found.waste is not None and found.waste.max() > WASTED:  # such a store keeps its sign
            is_wasteful = found.waste > WASTED
            is_idle = abs(power[:, stores.unit]) < _IDLE
            is_certain &= not (is_wasteful & is_idle).any()
            direction = np.where(is_idle, found.power[:, stores.unit], power[:, stores.unit])
            day = with_signs(day, np.where(direction > 0, 1, -1) * is_wasteful)
            known = Iterate(power, {})
            continue
        trial = repaired(day, found.power)
        trial_cost = evaluation.cost(day, trial)
        if trial_cost < cost - negligible and (cap == np.inf or evaluation.emission(day, trial) <= cap):
            power = trial
            cost = trial_cost
        found_cost = evaluation.cost(day, found.power)
        is_reached = cost <= found_cost + 100 * negligible
        if abs(found_cost - known_cost) <= 10 * negligible and (
            is_reached or abs(found.power - known.power).max() < 1e-7
        ):
            return power, is_certain and is_reached and abs(trial_cost - found_cost) <= 100 * negligible
        known = found
        known_cost = found_cost
    return power, False
