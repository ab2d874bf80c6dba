"""Many exchanges at once: rounds of λ-iteration, for as long as they converge quickly.

Each round fits a convex model to every unit at its present output, and moves all units to the model's equal
incremental cost solution (lambda_iteration.py). The model may overshoot, so a sweep that raises the true cost is
undone.
"""

from math import inf

from ..machine.columns import copy
from ..machine.compiling import compiled, inlined, routine
from ..machine.lanes import fma, greater, splat, total
from ..machine.packed import Column, Packed
from ..machine.spans import blocks
from ..model.balance import move_to_deliver
from ..model.position import locate, update_all_slopes
from ..model.progress import current_cost
from ..model.state import State
from ..model.tables import Model
from . import lambda_iteration
from .exchange import slope_tolerance
from .extremes import extreme_slopes
from .fitted import locate_fitted, widen_fitted

UNDONE, KEPT, GAINED = range(3)  # a sweep that is only kept changed the cost by no more than rounding

_MOST_ROUNDS = 16
_QUICK = 0.7  # a round must cut the spread of the slopes to this share; after a slower one, pairs do better
_COST_ROUNDING = 1e-14


class Scratch(Packed):
    start: Column
    lambda_iteration: lambda_iteration.Scratch


@compiled
def rebalance(model: Model, state: State, missing: float) -> bool:
    """Let the unit with the best slope deliver what is missing. The slopes must be current. Returns whether one can."""
    cheapest = inf
    slack_unit = -1
    output = 0.0
    for unit in range(model.n_units):
        moved = state.power[unit] + move_to_deliver(
            state.delivery_factor[unit], model.units.loss_diagonal[unit], missing
        )
        extra = (state.rise[unit] if missing > 0.0 else state.fall[unit]) * (moved - state.power[unit])
        if state.active.low[unit] <= moved <= state.active.high[unit] and extra < cheapest:
            cheapest = extra
            slack_unit = unit
            output = moved
    if slack_unit >= 0:
        state.power[slack_unit] = output
    return slack_unit >= 0 or abs(missing) <= 4.0 * model.balance_noise


@inlined
def _missing(model: Model, state: State, supply: float) -> float:
    """From the current delivery factors d, as delivered(p) = Σ ½·(1 + d − B0)·p − B00."""
    sums = splat(0.0)
    for at in blocks(model.n_units):
        sums = fma(0.5 * (1.0 + state.delivery_factor[at] - model.units.loss_linear[at]), state.power[at], sums)
    return supply + model.loss_constant - total(sums)


@routine("exponential")
def sweep(
    model: Model, state: State, scratch: Scratch, supply: float, spread: float, cost: float
) -> tuple[int, float, float]:
    """Move all units, still delivering `supply`. Their slopes are current before and after, and they start at `cost`.

    Returns the outcome, and the two extreme slopes.
    """
    iteration = scratch.lambda_iteration
    missing = 0.0
    cheapest = 0.0
    dearest = 0.0
    is_curved = (
        model.has_valve_points or model.with_exponential or model.n_fitted
    )  # then the next round fits a new model anyway
    copy(state.power, scratch.start)
    for turn in range(_MOST_ROUNDS):
        if model.n_fitted:
            widen_fitted(model, state, 1.0 / (1 + 4 * turn * turn))
        lambda_iteration.fit_model(model, state, iteration, 1.0)
        lambda_iteration.prepare_responses(model, state, iteration)
        balances = lambda_iteration.equalise(model, state, iteration, missing, 0.0)
        if balances and model.lossy and (turn or not is_curved):
            tolerance = greater(slope_tolerance(model, iteration.price), 1e-3 * spread if is_curved else 0.0)
            lambda_iteration.iterate_on_losses(model, state, iteration, supply, tolerance)
        copy(iteration.moved, state.power)
        if model.n_fitted:
            locate_fitted(model, state)
        update_all_slopes(model, state)
        missing = _missing(model, state, supply)
        cheapest, dearest = extreme_slopes(model, state)
        earlier_spread = spread
        spread = dearest - cheapest
        if not slope_tolerance(model, iteration.price) < spread < _QUICK * earlier_spread:
            break

    outcome = UNDONE
    is_balanced = abs(missing) <= 4.0 * model.balance_noise
    if is_balanced or rebalance(model, state, missing):
        saving = cost - current_cost(model, state)
        if saving > _COST_ROUNDING * abs(cost):
            outcome = GAINED
        elif saving >= -_COST_ROUNDING * abs(cost):
            outcome = KEPT
    if outcome == UNDONE:
        copy(scratch.start, state.power)
        locate(model, state)
    if outcome == UNDONE or not is_balanced:
        update_all_slopes(model, state)
        cheapest, dearest = extreme_slopes(model, state)
    return outcome, cheapest, dearest
