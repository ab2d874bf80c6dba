"""Choose the solver for each row of a `solve`."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .._model.arrays import FloatArray, Shape, row_name
from .._model.emissions import tolerated
from .._runtime.problems import PackedDay, PackedFleet
from .._runtime.progress import progress_listener
from .._runtime.workers import WorkerPool
from ..kernels.machine.loading import load, working_time
from ..kernels.search.proof import CAPPED, search
from .answer import Answer, Answers
from .emissions.epsilon_constraint import EpsilonConstraint
from .emissions.least import attainable, least_emission
from .period.demands import solve_demands
from .period.optimum import Cap, solve_period
from .schedule.marginal import pricing_seconds
from .schedule.optimum import PRICING_SHARE, solve_day


class Targets(NamedTuple):
    """An entry for each row."""

    demands: FloatArray  # of one period
    prices: FloatArray  # on the emission
    caps: FloatArray
    shape: Shape  # of the batch, for messages


def _names(rows: np.ndarray, shape: Shape) -> Callable[[int], str]:
    return lambda at: row_name(int(rows[at]), shape)


def solve_periods(fleet: PackedFleet, targets: Targets, gap: float, seconds: float, threads: int) -> Answers:
    """Each has the whole time."""
    demands, prices, caps, shape = targets
    is_free = caps == math.inf
    if is_free.all() and not prices.any():
        return solve_demands(fleet, demands, gap, seconds, threads, partial(row_name, shape=shape))
    answers = Answers.blank(len(demands), fleet.data.shape)
    for price in np.unique(prices[is_free]).tolist():
        rows = np.flatnonzero(is_free & (prices == price))
        answers.put(rows, solve_demands(fleet.priced(price), demands[rows], gap, seconds, threads, _names(rows, shape)))
    least_at: dict[float, Answer] = {}
    for row in np.flatnonzero(~is_free).tolist():
        load([search(CAPPED)])
        deadline = working_time() + seconds
        demand = demands.item(row)
        where = row_name(row, shape)
        if demand not in least_at:
            least_at[demand] = least_emission(fleet, demand, seconds / 2, where)
        cap = Cap(
            attainable(caps.item(row), least_at[demand], where), least_at[demand].power, tolerated(caps.item(row))
        )
        answers.put(row, solve_period(fleet, demand, gap, deadline - working_time(), where, cap=cap))
        progress_listener.get()(1)
    return answers


def solve_days(day: PackedDay, targets: Targets, gap: float, pool: WorkerPool) -> Answers:
    """They share the time."""
    count = len(targets.caps)
    answers = Answers.blank(count, day.data.shape)
    if (targets.caps == math.inf).all():
        for row, price in enumerate(targets.prices.tolist()):
            answers.put(row, solve_day(day.priced(price), gap, pool.within(pool.seconds_left / (count - row))))
        return answers
    method = EpsilonConstraint(day, gap, pool)
    given = targets.caps.tolist()
    caps = [method.working_cap(cap, row_name(row, targets.shape)) for row, cap in enumerate(given)]
    kept_back = min(len(caps) * pricing_seconds(day), PRICING_SHARE * pool.seconds_left)
    method.close_gaps(sorted(set(caps)), pool.seconds_left - kept_back)
    for row, cap in enumerate(caps):
        answers.put(row, method.final_answer(cap, given[row]))
    return answers
