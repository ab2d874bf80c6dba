"""Gradient descent with one slack unit and a shrinking rate: the paper's classical baseline.

Every other unit moves by rate·(λ·weight − its own slope), within its piece, where λ is the slack unit's incremental
cost. The slack unit restores the balance. A step that gains is kept and lengthens the next; any other shrinks the rate.
"""

from math import inf

from ..machine.compiling import compiled, inlined
from ..machine.lanes import clamp, greater, lesser, most, splat
from ..machine.packed import Column, Packed
from ..machine.spans import Floats, blocks
from ..model.balance import copy, delivered, move_to_deliver, weigh
from ..model.evaluate import total_cost
from ..model.position import locate, survey_all
from ..model.progress import Progress, count_iterations, current_cost, may_iterate
from ..model.state import State
from ..model.tables import Model
from .extremes import extremes

_GROWTH = 1.25


class Scratch(Packed):
    direction: Column
    trial: Column


@inlined
def _slack_unit(model: Model, now: State) -> tuple[int, float]:
    """The unit furthest from any knot, and its incremental cost. Failing that, the dearest that can fall."""
    held = now.held
    _, _, slack, price = extremes(model, now)
    widest = 0.0
    for unit in range(model.n_units):
        top, bottom = lesser(now.knot_above[unit], held.high[unit]), greater(now.knot_below[unit], held.low[unit])
        room = lesser(top - now.power[unit], now.power[unit] - bottom)
        if room > widest and now.rise[unit] == now.fall[unit]:
            widest, slack, price = room, unit, now.rise[unit] * now.penalty[unit]
    return slack, price


@inlined
def _downhill(model: Model, now: State, price: float, direction: Floats) -> float:
    """Fill in the negative reduced gradient, and return its largest entry."""
    steepest = splat(0.0)
    for at in blocks(model.n_units):
        worth = price * now.weight[at]
        direction[at] = greater(worth - now.rise[at], 0.0) + lesser(worth - now.fall[at], 0.0)
        steepest = greater(abs(direction[at]), steepest)
    return most(steepest)


@compiled
def descend(model: Model, now: State, own: Scratch, run: Progress, demand: float, history: Floats) -> bool:
    held = now.held
    direction, trial = own.direction, own.trial
    supply, cost, rate = delivered(model, now.power), current_cost(model, now), inf
    locate(model, now)
    while True:
        survey_all(model, now)
        slack, price = _slack_unit(model, now)
        if price == -inf:
            return True
        steepest = _downhill(model, now, price, direction)
        rate = lesser(rate, run.step / steepest)
        if steepest == 0.0 or rate * steepest < run.tolerance:
            return True
        if not may_iterate(run):
            return False
        for at in blocks(model.n_units):
            trial[at] = clamp(now.power[at] + rate * direction[at], held.low[at], held.high[at])
        weigh(model, now, trial)
        trial[slack] += move_to_deliver(
            now.weight[slack], model.units.loss_own[slack], supply - delivered(model, trial)
        )
        trial_cost = total_cost(model, trial) if held.low[slack] <= trial[slack] <= held.high[slack] else inf
        if trial_cost < cost:
            copy(trial, now.power)
            cost, rate = trial_cost, rate * _GROWTH
        else:
            rate *= run.shrink
        run.effort += 4.0 * model.iteration_effort
        count_iterations(model, now, run, 1, history)
