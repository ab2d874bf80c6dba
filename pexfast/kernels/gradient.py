"""Gradient descent with one slack unit and a shrinking rate: the paper's classical baseline.

Every other unit moves by rate·(λ·weight − its own slope), within its piece, where λ is the slack unit's incremental
cost. The slack unit restores the balance. A step that gains is kept and lengthens the next; any other shrinks the rate.
"""

from math import inf

from .balance import copy, delivered, loss_row, move_to_deliver, weigh
from .evaluate import total_cost
from .layout import Fleet
from .local import extremes, survey_all
from .machine.compiling import compiled, inlined
from .machine.lanes import clamp, greater, lesser, most, splat
from .machine.spans import Floats, blocks
from .position import locate
from .progress import count_iterations, current_cost, may_iterate

_GROWTH = 1.25


@inlined
def _slack_unit(fleet: Fleet) -> tuple[int, float]:
    """The unit furthest from any knot, and its incremental cost. Failing that, the dearest that can fall."""
    held, now = fleet.held, fleet.now
    _, _, slack, price = extremes(fleet)
    widest = 0.0
    for unit in range(fleet.n_units):
        top, bottom = lesser(now.knot_above[unit], held.high[unit]), greater(now.knot_below[unit], held.low[unit])
        room = lesser(top - now.power[unit], now.power[unit] - bottom)
        if room > widest and now.rise[unit] == now.fall[unit]:
            widest, slack, price = room, unit, now.rise[unit] * now.penalty[unit]
    return slack, price


@inlined
def _downhill(fleet: Fleet, price: float, direction: Floats) -> float:
    """Fill in the negative reduced gradient, and return its largest entry."""
    now, steepest = fleet.now, splat(0.0)
    for at in blocks(fleet.n_units):
        worth = price * now.weight[at]
        direction[at] = greater(worth - now.rise[at], 0.0) + lesser(worth - now.fall[at], 0.0)
        steepest = greater(abs(direction[at]), steepest)
    return most(steepest)


@compiled
def descend(fleet: Fleet, demand: float, history: Floats) -> bool:
    held, now = fleet.held, fleet.now
    direction, trial = now.under, now.trial
    supply, cost, rate = delivered(fleet, now.power), current_cost(fleet), inf
    locate(fleet)
    while True:
        survey_all(fleet)
        slack, price = _slack_unit(fleet)
        if price == -inf:
            return True
        steepest = _downhill(fleet, price, direction)
        rate = lesser(rate, fleet.step / steepest)
        if steepest == 0.0 or rate * steepest < fleet.tolerance:
            return True
        if not may_iterate(fleet):
            return False
        for at in blocks(fleet.n_units):
            trial[at] = clamp(now.power[at] + rate * direction[at], held.low[at], held.high[at])
        weigh(fleet, trial)
        own_loss = loss_row(fleet, slack)[slack] if fleet.lossy else 0.0
        trial[slack] += move_to_deliver(now.weight[slack], own_loss, supply - delivered(fleet, trial))
        trial_cost = total_cost(fleet, trial) if held.low[slack] <= trial[slack] <= held.high[slack] else inf
        if trial_cost < cost:
            copy(trial, now.power)
            cost, rate = trial_cost, rate * _GROWTH
        else:
            rate *= fleet.shrink
        fleet.effort += 4.0 * fleet.iteration_effort
        count_iterations(fleet, 1, history)
