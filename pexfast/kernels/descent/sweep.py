"""Many exchanges at once: rounds of levelling, while they converge quickly. A sweep that does not gain is undone."""

from math import inf

from ..machine.compiling import compiled, inlined
from ..machine.lanes import greater, least, lesser, most, splat
from ..machine.packed import Column, Packed
from ..machine.spans import blocks
from ..model.balance import copy, delivered, move_to_deliver
from ..model.position import locate, survey_all
from ..model.progress import current_cost
from ..model.state import State
from ..model.tables import Model
from . import levelling
from .exchange import slope_tolerance

_MOST_ROUNDS = 16
_QUICK = 0.7  # a round must cut the spread of the slopes to this share
_COST_ROUNDING = 1e-14


class Scratch(Packed):
    start: Column
    levelling: levelling.Scratch


@inlined
def _spread(model: Model, now: State) -> float:
    """How much dearer the dearest MW that can be given up is than the cheapest that can be added."""
    cheapest, dearest = splat(inf), splat(-inf)
    for at in blocks(model.n_units):
        cheapest = lesser(now.rise[at] * now.penalty[at], cheapest)
        dearest = greater(now.fall[at] * now.penalty[at], dearest)
    return most(dearest) - least(cheapest)


@compiled
def rebalance(model: Model, now: State, missing: float) -> bool:
    """After a survey, let the unit that does it most cheaply deliver what is missing. Returns whether one can."""
    cheapest, taker, output = inf, -1, 0.0
    for unit in range(model.n_units):
        moved = now.power[unit] + move_to_deliver(now.weight[unit], model.units.loss_own[unit], missing)
        extra = (now.rise[unit] if missing > 0.0 else now.fall[unit]) * (moved - now.power[unit])
        if now.held.low[unit] <= moved <= now.held.high[unit] and extra < cheapest:
            cheapest, taker, output = extra, unit, moved
    if taker >= 0:
        now.power[taker] = output
    return taker >= 0 or abs(missing) <= 4.0 * model.balance_noise


@compiled
def sweep(model: Model, now: State, own: Scratch, supply: float, spread: float, grain: float) -> float:
    """Move all units, still delivering `supply`. They are surveyed before and after. Returns the saving, or -inf."""
    before, missing, step = current_cost(model, now), 0.0, own.levelling
    copy(now.power, own.start)
    for _ in range(_MOST_ROUNDS):
        levelling.chart(model, now, step, 1.0)
        levelling.tune(model, now, step)
        levelling.level(model, now, step, missing, grain)
        copy(step.trial, now.power)
        survey_all(model, now)
        missing, earlier, spread = supply - delivered(model, now.power), spread, _spread(model, now)
        if not slope_tolerance(model, step.price) < spread < _QUICK * earlier:
            break
    balanced = abs(missing) <= 4.0 * model.balance_noise
    saving = before - current_cost(model, now) if balanced or rebalance(model, now, missing) else -inf
    if not saving >= -_COST_ROUNDING * abs(before):
        copy(own.start, now.power)
        locate(model, now)
        saving, balanced = -inf, False
    if not balanced:
        survey_all(model, now)
    return saving - _COST_ROUNDING * abs(before)
