"""Make a schedule feasible with a small move.

A pass repairs each period in turn, inside the window of the one just repaired. Where a window cannot meet the demand,
a pass the other way prepares the periods before it. If the passes do not agree, they start again from a blend with
`model.feasible_power`, a schedule known to be feasible. At the last, that schedule itself is pulled towards the start.
"""

from ..._model.tolerances import BALANCE_TOLERANCE
from ..descent import repair as period_repair
from ..descent.repair import NOT_FINITE, REPAIRED, UNDECIDED, UNTOUCHED
from ..machine.columns import copy
from ..machine.compiling import compiled, inlined, routine
from ..machine.lanes import bits, clamp, fma, greater, lesser, splat, total
from ..machine.packed import Contents, Packed
from ..machine.spans import Floats, blocks
from ..model.position import piece_from
from ..model.progress import Progress, interrupted
from ..model.state import State
from .horizon import (
    TIGHT,
    Horizon,
    Schedule,
    cells,
    is_balanced,
    is_feasible,
    limits,
    row,
    set_window,
    store_period,
    take_period,
)

# Of the feasible schedule in a blend: finer steps stay nearer to the start, and take longer.
_SHARES = (0.0, 1 / 256, 1 / 32, 1 / 8, 1 / 2, 3 / 4)
_PASSES = 5  # odd, so that the last keeps the ramps from `previous`
_PULLS = 6


class Scratch(Packed):
    wanted: Floats

    @classmethod
    def plan(cls, model: Horizon) -> Contents:
        return {"wanted": cells(model)}


@inlined
def _enter_window(model: Horizon, state: State, period: int) -> bool:
    """Take the window's ends out of the zones, and put the outputs between them. False if a window is empty."""
    pieces = model.pieces
    empty = 0
    for position in range(model.n_zoned):
        unit = model.zoned.unit[position]
        low = state.window_low[unit]
        high = state.window_high[unit]
        above = piece_from(model, unit, low - TIGHT)
        beyond = piece_from(model, unit, high + TIGHT)
        state.window_low[unit] = clamp(low, pieces.low[above], pieces.high[above])
        if pieces.low[beyond] > high + TIGHT and beyond > model.units.first_piece[unit]:
            beyond -= 1
        state.window_high[unit] = clamp(high, pieces.low[beyond], pieces.high[beyond])
    for at in blocks(model.n_units):
        empty |= bits(state.window_low[at] > state.window_high[at] + TIGHT)
        state.window_low[at] = lesser(state.window_low[at], limits(model, period, at)[1])
        state.window_high[at] = greater(state.window_low[at], state.window_high[at])
        state.power[at] = clamp(state.power[at], state.window_low[at], state.window_high[at])
    return empty == 0


@compiled
def _repair_period(model: Horizon, schedule: Schedule, progress: Progress, period: int) -> bool:
    """Bring the period in hand as near to its demand as its window allows. Returns whether it is feasible."""
    state = schedule.state
    fits = _enter_window(model, state, period) if model.has_windows else True
    status = period_repair.repair(model, state, schedule.repair, progress, model.demand[period], BALANCE_TOLERANCE)
    progress.effort += 3.0 * model.iteration_effort
    return fits and status <= REPAIRED and is_balanced(model, state.power, period)


@inlined
def repair_after_neighbour(model: Horizon, schedule: Schedule, progress: Progress, period: int, forwards: bool) -> bool:
    """Put a period in hand, and repair it in the window of the one before, or else of the one after."""
    set_window(model, schedule, period, forwards, not forwards)
    copy(row(model, schedule.power, period), schedule.state.power)
    return _repair_period(model, schedule, progress, period)


@inlined
def _pass(model: Horizon, schedule: Schedule, progress: Progress, forwards: bool) -> bool:
    feasible = True
    for count in range(model.n_periods):
        period = count if forwards else model.n_periods - 1 - count
        feasible &= repair_after_neighbour(model, schedule, progress, period, forwards)
        store_period(model, schedule, period)
    return feasible


@inlined
def _pull(model: Horizon, schedule: Schedule, wanted: Floats, progress: Progress) -> None:
    copy(model.feasible_power, schedule.power)
    for turn in range(_PULLS):
        for count in range(model.n_periods):
            period = model.n_periods - 1 - count if turn & 1 else count
            take_period(model, schedule, period, True)
            copy(row(model, wanted, period), schedule.state.power)
            if _repair_period(model, schedule, progress, period):
                store_period(model, schedule, period)


@routine()
def repair(model: Horizon, schedule: Schedule, scratch: Scratch, progress: Progress) -> int:
    """Returns a status. UNDECIDED, for want of a feasible one, leaves a schedule that misses only some demands."""
    zeros = splat(0.0)
    for at in blocks(schedule.power.size):
        zeros += schedule.power[at] * 0.0
    if total(zeros) != 0.0:
        return NOT_FINITE
    if is_feasible(model, schedule):
        return UNTOUCHED
    for period in range(model.n_periods):
        for at in blocks(model.n_units):
            power = row(model, schedule.power, period)[at]
            row(model, scratch.wanted, period)[at] = clamp(power, model.units.lower[at], model.units.upper[at])
    for share in _SHARES:
        if share > 0.0 and (interrupted(progress) or not model.has_feasible_power):
            return UNDECIDED
        if share > 0.0:
            for at in blocks(schedule.power.size):
                schedule.power[at] = fma(share, model.feasible_power[at] - scratch.wanted[at], scratch.wanted[at])
        for turn in range(_PASSES):
            if _pass(model, schedule, progress, turn & 1 == 0):
                return REPAIRED
    _pull(model, schedule, scratch.wanted, progress)
    return REPAIRED
