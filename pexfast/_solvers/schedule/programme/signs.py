"""Branch and bound on whether each store charges or discharges, for a day that is otherwise convex.

The programme may do both at once, which wastes energy and pays when prices are negative. That only relaxes the day, so
its bound holds. A node is split on the store and period that waste most, and the least bound of all the nodes is a
bound on the day. Schedules come from fixing every sign as a node has it.
"""

import heapq
import itertools
import math
from typing import NamedTuple

import numpy as np

from ...._model.arrays import FloatArray
from ...._runtime import evaluation
from ...._runtime.problems import PackedDay
from ...._runtime.progress import gap_listener
from ...._runtime.workers import WorkerPool
from ...answer import Answer
from .convex import WASTED, Best, settled
from .sequential import Iterate

_ROUNDING_EVERY = 8  # nodes


class _Node(NamedTuple):
    bound: float
    number: int  # the later of two equal ones goes first
    signs: np.ndarray  # for each period and store: 1 if it may only discharge, −1 if it may only charge, else 0


def with_signs(day: PackedDay, signs: np.ndarray) -> PackedDay:
    assert day.data.stores is not None
    units = day.data.stores.unit
    low = day.data.ramps.low.copy()
    high = day.data.ramps.high.copy()
    is_free = (low[:, units] < 0) & (high[:, units] > 0)
    low[:, units] = np.where(is_free & (signs > 0), 0.0, low[:, units])
    high[:, units] = np.where(is_free & (signs < 0), 0.0, high[:, units])
    return day.narrowed(low, high)


def branch_on_signs(day: PackedDay, known: Answer, gap: float, most_nodes: float, pool: WorkerPool) -> Answer:
    assert day.data.stores is not None
    units = day.data.stores.unit
    periods = np.arange(day.data.n_periods)
    best = known._replace(marginal_cost=math.nan)
    numbers = itertools.count(0, -1)
    waiting = [_Node(known.lower_bound, next(numbers), np.zeros(day.data.stores.least.shape, np.int8))]
    closed = math.inf  # the least bound of the nodes that were not split

    def solve(signs: np.ndarray, start: FloatArray) -> tuple[Iterate | None, float]:
        nonlocal best
        narrower = with_signs(day, signs)
        precision = 0.02 * gap * max(abs(best.cost), best.least_scale)
        found = settled(narrower, Iterate(start, {}), periods, precision, math.inf, pool)
        if found is None:
            return None, -math.inf
        inside = Best(narrower, -math.inf)
        inside.offer(found)
        if inside.answer.cost < best.cost:
            is_its_optimum = (
                found.is_precise and inside.answer.cost <= evaluation.cost(day, found.power) + 50 * precision
            )
            best = inside.answer._replace(marginal_cost=inside.answer.marginal_cost if is_its_optimum else math.nan)
        return found, inside.answer.lower_bound

    def answer() -> Answer:
        return best._replace(lower_bound=min(closed, best.cost, *(node.bound for node in waiting[:1])))

    for count in itertools.count():
        gap_listener.get()(best.cost, answer().lower_bound, answer().gap)
        if not waiting or answer()._replace(lower_bound=waiting[0].bound).gap <= gap or count >= most_nodes:
            break
        node = waiting[0]
        found, bound = solve(node.signs, best.power)
        if found is None or found.waste is None:
            break
        heapq.heappop(waiting)
        bound = max(bound, node.bound)
        waste = np.where(node.signs == 0, found.waste, 0.0)
        if waste.max() <= 1e-3 * WASTED or best._replace(lower_bound=bound).gap <= gap:
            closed = min(closed, bound)
            continue
        if count % _ROUNDING_EVERY == 0:
            solve(np.where(found.power[:, units] > 0, 1, -1), found.power)
        for sign in (1, -1):
            signs = node.signs.copy()
            signs.flat[waste.argmax()] = sign
            heapq.heappush(waiting, _Node(bound, next(numbers), signs))
    return answer()
