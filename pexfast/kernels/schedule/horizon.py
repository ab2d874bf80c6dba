"""The read-only model of many periods, and the schedule being worked on.

A schedule is stored period by period, each padded to whole blocks.
"""

from ..._model.tolerances import BALANCE_TOLERANCE, RAMP_TOLERANCE
from ..descent import repair
from ..machine.columns import copy
from ..machine.compiling import compiled, inlined
from ..machine.lanes import Real, bits, greater, lesser
from ..machine.packed import ConstantInt, Contents, Packed, padded
from ..machine.spans import Floats, Index, Ints, blocks, part
from ..model.balance import delivered
from ..model.evaluate import total_cost
from ..model.position import allowed_piece
from ..model.progress import Progress
from ..model.state import State
from ..model.tables import Model

TIGHT = 1e-8  # MW: less room than this is none


class Horizon(Model):
    """With more than one period, the units' limits are pmin and pmax."""

    n_periods: ConstantInt
    has_feasible_power: int  # whether `feasible_power` is known
    demand: Floats
    ramp_up: Floats  # never more than the unit's range
    ramp_down: Floats
    first_low: Floats  # the limits of the first period
    first_high: Floats
    feasible_power: Floats  # a feasible schedule
    knots: Floats  # the outputs worth trying, ascending for each unit
    first_knot: Ints


def cells(model: Horizon) -> int:
    return model.n_periods * padded(model.n_units)


class Schedule(Packed):
    first: int  # the periods that a method may change
    end: int
    is_stalled: int  # whether the last descent ended short of a local minimum
    power: Floats
    stale: Ints  # the periods that may gain from another descent
    state: State  # the period in hand
    repair: repair.Scratch

    @classmethod
    def plan(cls, model: Horizon) -> Contents:
        return {"end": model.n_periods, "power": cells(model), "stale": model.n_periods}


@inlined
def row(model: Horizon, table: Floats, period: int) -> Floats:
    size = model.units.lower.size
    return part(table, period * size, size)


@inlined
def rows(model: Horizon, table: Floats, first: int, end: int) -> Floats:
    size = model.units.lower.size
    return part(table, first * size, (end - first) * size)


@inlined
def limits(model: Horizon, period: int, at: Index) -> tuple[Real, Real]:
    """What the ramps reach from the first period's limits."""
    return (
        greater(model.first_low[at] - period * model.ramp_down[at], model.units.lower[at]),
        lesser(model.first_high[at] + period * model.ramp_up[at], model.units.upper[at]),
    )


@compiled
def set_window(model: Horizon, schedule: Schedule, period: int, before: bool, after: bool) -> None:
    """What the limits allow, and the period before or after, or both."""
    state = schedule.state
    for at in blocks(model.n_units):
        low, high = limits(model, period, at)
        if before and period > 0 and model.has_windows:
            power = row(model, schedule.power, period - 1)[at]
            low = greater(power - model.ramp_down[at], low)
            high = lesser(power + model.ramp_up[at], high)
        if after and period + 1 < model.n_periods and model.has_windows:
            power = row(model, schedule.power, period + 1)[at]
            low = greater(power - model.ramp_up[at], low)
            high = lesser(power + model.ramp_down[at], high)
        state.window_low[at] = low
        state.window_high[at] = high


@compiled
def take_period(model: Horizon, schedule: Schedule, period: int, ramps: bool) -> None:
    """Put a period of a feasible schedule in hand. Its window holds it, even where it uses the ramps' tolerance."""
    state = schedule.state
    set_window(model, schedule, period, ramps, ramps)
    for at in blocks(model.n_units):
        power = row(model, schedule.power, period)[at]
        state.power[at] = power
        state.window_low[at] = lesser(power, state.window_low[at])
        state.window_high[at] = greater(power, state.window_high[at])


@inlined
def store_period(model: Horizon, schedule: Schedule, period: int) -> None:
    copy(schedule.state.power, row(model, schedule.power, period))


@inlined
def is_balanced(model: Horizon, power: Floats, period: int) -> bool:
    return abs(delivered(model, power) - model.demand[period]) <= BALANCE_TOLERANCE


@compiled
def is_feasible(model: Horizon, schedule: Schedule) -> bool:
    state = schedule.state
    units = model.units
    for period in range(schedule.first, schedule.end):
        power = row(model, schedule.power, period)
        outside = 0
        set_window(model, schedule, period, True, period + 1 == schedule.end)
        for at in blocks(model.n_units):
            low = greater(state.window_low[at] - RAMP_TOLERANCE, units.lower[at])
            outside |= bits(
                (power[at] < low) | (power[at] > lesser(state.window_high[at] + RAMP_TOLERANCE, units.upper[at]))
            )
        for position in range(model.n_zoned):
            unit = model.zoned.unit[position]
            outside |= int(allowed_piece(model, unit, power[unit]) < 0)
        if outside or not is_balanced(model, power, period):
            return False
    return True


@compiled
def cost_of(model: Horizon, power: Floats, first: int, end: int) -> float:
    cost = 0.0
    for period in range(first, end):
        cost += total_cost(model, row(model, power, period))
    return cost


@compiled
def mark_stale(schedule: Schedule, first: int, end: int) -> None:
    for period in range(greater(first, schedule.first), lesser(end, schedule.end)):
        schedule.stale[period] = 1


@compiled
def count_step(model: Horizon, schedule: Schedule, progress: Progress, history: Floats) -> None:
    progress.iterations += 1
    if progress.iterations < history.size:
        history[progress.iterations] = cost_of(model, schedule.power, 0, model.n_periods)
