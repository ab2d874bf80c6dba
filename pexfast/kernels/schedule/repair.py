"""Make a schedule feasible with a small move.

A pass repairs each period in turn, inside the window of the one just repaired. Where a window cannot meet the demand,
a pass the other way prepares the periods before it. If the passes do not agree, they start again from a blend with the
anchor, a schedule known to be feasible. At the last, the anchor itself is pulled towards the start.
"""

from typing import Any

from ..descent import repair as one
from ..descent.repair import NOT_FINITE, REPAIRED, UNDECIDED, UNTOUCHED
from ..machine.compiling import compiled, inlined, only_with
from ..machine.lanes import bits, clamp, fma, greater, lesser, splat, total
from ..machine.packed import Packed
from ..machine.spans import Floats, blocks
from ..model.balance import copy
from ..model.position import piece_from
from ..model.progress import Progress, interrupted
from ..model.state import State
from ..model.tables import BALANCE_TOLERANCE
from .horizon import TIGHT, Horizon, Schedule, cells, is_balanced, is_feasible, limits, row, set_window, take_period

_SHARES = (0.0, 1 / 256, 1 / 32, 1 / 8, 1 / 2, 3 / 4)  # of the anchor
_PASSES = 5  # odd, so that the last keeps the ramps from `previous`
_PULLS = 6


class Scratch(Packed):
    wanted: Floats

    @classmethod
    def plan(cls, model: Horizon) -> dict[str, Any]:
        return {"wanted": cells(model)}


@only_with("windows", otherwise=lambda model, now, period: True)
def _enter_window(model: Horizon, now: State, period: int) -> bool:
    """Take the window's ends out of the zones, and put the outputs between them. False if a window is empty."""
    pieces, empty = model.pieces, 0
    for position in range(model.n_zoned):
        unit = model.zoned.unit[position]
        low, high = now.window_low[unit], now.window_high[unit]
        above, beyond = piece_from(model, unit, low - TIGHT), piece_from(model, unit, high + TIGHT)
        now.window_low[unit] = clamp(low, pieces.low[above], pieces.high[above])
        beyond -= pieces.low[beyond] > high + TIGHT and beyond > model.units.first_piece[unit]
        now.window_high[unit] = clamp(high, pieces.low[beyond], pieces.high[beyond])
    for at in blocks(model.n_units):
        empty |= bits(now.window_low[at] > now.window_high[at] + TIGHT)
        now.window_low[at] = lesser(now.window_low[at], limits(model, period, at)[1])
        now.window_high[at] = greater(now.window_low[at], now.window_high[at])
        now.power[at] = clamp(now.power[at], now.window_low[at], now.window_high[at])
    return empty == 0


@compiled
def settle(model: Horizon, day: Schedule, run: Progress, period: int) -> bool:
    """Bring the period in hand as near to its demand as its window allows. Returns whether it is feasible."""
    now = day.now
    fits = _enter_window(model, now, period)
    status = one.repair(model, now, day.repair, run, model.demand[period], BALANCE_TOLERANCE)
    run.effort += 3.0 * model.iteration_effort
    return fits and status <= REPAIRED and is_balanced(model, now.power, period)


@inlined
def _pass(model: Horizon, day: Schedule, run: Progress, forwards: bool) -> bool:
    settled = True
    for count in range(model.n_periods):
        period = count if forwards else model.n_periods - 1 - count
        set_window(model, day, period, forwards, not forwards)
        copy(row(model, day.power, period), day.now.power)
        settled &= settle(model, day, run, period)
        copy(day.now.power, row(model, day.power, period))
    return settled


@inlined
def _pull(model: Horizon, day: Schedule, wanted: Floats, run: Progress) -> None:
    copy(model.anchor, day.power)
    for turn in range(_PULLS):
        for count in range(model.n_periods):
            period = model.n_periods - 1 - count if turn & 1 else count
            take_period(model, day, period, True)
            copy(row(model, wanted, period), day.now.power)
            if settle(model, day, run, period):
                copy(day.now.power, row(model, day.power, period))


@compiled
def repair(model: Horizon, day: Schedule, own: Scratch, run: Progress) -> int:
    """Returns a status. UNDECIDED, for want of an anchor, leaves a schedule that misses only some demands."""
    zeros = splat(0.0)
    for at in blocks(day.power.size):
        zeros += day.power[at] * 0.0
    if total(zeros) != 0.0:
        return NOT_FINITE
    if is_feasible(model, day):
        return UNTOUCHED
    for period in range(model.n_periods):
        for at in blocks(model.n_units):
            power = row(model, day.power, period)[at]
            row(model, own.wanted, period)[at] = clamp(power, model.units.lower[at], model.units.upper[at])
    for share in _SHARES:
        if share > 0.0 and (interrupted(run) or not model.anchored):
            return UNDECIDED
        for at in blocks(day.power.size if share > 0.0 else 0):
            day.power[at] = fma(share, model.anchor[at] - own.wanted[at], own.wanted[at])
        for turn in range(_PASSES):
            if _pass(model, day, run, turn & 1 == 0):
                return REPAIRED
    _pull(model, day, own.wanted, run)
    return REPAIRED
