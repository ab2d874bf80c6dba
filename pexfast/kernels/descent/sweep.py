"""Many exchanges at once: rounds of levelling, while they converge quickly. A sweep that does not gain is undone."""

from math import inf

from ..machine.compiling import compiled, inlined
from ..machine.lanes import fma, greater, splat, total
from ..machine.packed import Column, Packed
from ..machine.spans import blocks
from ..model.balance import copy, move_to_deliver
from ..model.position import locate, survey_all
from ..model.progress import current_cost
from ..model.state import State
from ..model.tables import Model
from . import levelling
from .exchange import slope_tolerance
from .extremes import extreme_slopes

_MOST_ROUNDS = 16
_QUICK = 0.7  # a round must cut the spread of the slopes to this share
_COST_ROUNDING = 1e-14


class Scratch(Packed):
    start: Column
    levelling: levelling.Scratch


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


@inlined
def _missing(model: Model, now: State, supply: float) -> float:
    """After a survey, whose weights give the loss."""
    sums = splat(0.0)
    for at in blocks(model.n_units):
        sums = fma(0.5 * (1.0 + now.weight[at] - model.units.loss_linear[at]), now.power[at], sums)
    return supply + model.loss_constant - total(sums)


@compiled
def sweep(
    model: Model, now: State, own: Scratch, supply: float, spread: float, before: float
) -> tuple[float, float, float]:
    """Move all units, still delivering `supply`. They are surveyed before and after, and cost `before`.

    Returns the saving, or -inf; and the two extreme slopes.
    """
    missing, step, cheapest, dearest = 0.0, own.levelling, 0.0, 0.0
    copy(now.power, own.start)
    for turn in range(_MOST_ROUNDS):
        levelling.chart(model, now, step, 1.0)
        levelling.tune(model, now, step)
        is_curved = model.rippled or model.with_growth  # then the next round charts again, and may do as much
        if levelling.level(model, now, step, missing, 0.0) and model.lossy and (turn or not is_curved):
            rough = 1e-3 * spread if is_curved else 0.0
            levelling.follow_losses(model, now, step, supply, greater(slope_tolerance(model, step.price), rough))
        copy(step.moved, now.power)
        survey_all(model, now)
        missing, (cheapest, dearest) = _missing(model, now, supply), extreme_slopes(model, now)
        earlier, spread = spread, dearest - cheapest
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
        cheapest, dearest = extreme_slopes(model, now)
    return saving - _COST_ROUNDING * abs(before), cheapest, dearest
