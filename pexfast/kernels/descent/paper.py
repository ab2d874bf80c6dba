"""The published power exchange algorithm, move for move.

Move `step` MW from the unit with the highest incremental cost that can fall to the one with the lowest that can rise.
Keep the move if the cost fell, else shrink the step; stop below the tolerance. Ties go to the lowest index.

The pair is found by a scan without branches, as which unit comes next cannot be predicted. A unit mostly repeats its
last move, so its next outputs are evaluated at once.
"""

from math import inf, nan
from typing import Any

from ..machine.compiling import compiled, inlined
from ..machine.lanes import LANES, Real, bits, fma, greater, least, lesser, lowest_bit, most, splat, where
from ..machine.packed import Column, IntColumn, Packed, Table
from ..machine.spans import Floats, block_at, blocks, indices
from ..model.balance import counter_move, reweigh, weigh
from ..model.curve import cost_at, smooth_cost, smooth_slope, surroundings
from ..model.position import allowed_piece, hold, locate, narrowed
from ..model.progress import Progress, count_iterations, may_iterate
from ..model.state import State
from ..model.tables import Curves, Model

_BURST = 1024  # moves between two looks at the limits
MOVES_AHEAD = 32  # a power of two
_MASK_BITS = 64


class Ahead(Table):
    """Where each unit's next moves would take it."""

    power: Floats
    cost: Floats
    slope: Floats


class Scratch(Packed):
    cost: Column
    slope: Column
    rise: Column  # the slope if the unit can rise by a step, else +inf
    fall: Column  # the slope if it can fall by one, else -inf
    next_ahead: IntColumn
    ahead: Ahead

    @classmethod
    def plan(cls, model: Model) -> dict[str, Any]:
        return {"ahead": model.n_units * MOVES_AHEAD}


@inlined
def _evaluate(model: Model, held: Curves, at: Any, power: Real) -> tuple[Real, Real]:
    """The cost and the right-hand slope."""
    if model.rippled:
        return cost_at(held, at, power), surroundings(held, at, power, model.snap)[1]
    return smooth_cost(held, at, power), smooth_slope(held, at, power)


@compiled
def _allows(model: Model, now: State, unit: int, power: float) -> bool:
    low, high = narrowed(now, unit, -inf, inf)
    return low <= power <= high and allowed_piece(model, unit, power) >= 0


@inlined
def _can_reach(model: Model, now: State, unit: int, power: float) -> bool:
    is_held = (now.held.low[unit] <= power) & (power <= now.held.high[unit])
    return is_held or (model.n_split > 0 and _allows(model, now, unit, power))


@compiled
def _look_ahead(model: Model, now: State, own: Scratch, unit: int, power: float, move: float, count: int) -> int:
    """Evaluate the unit at `count` outputs, `move` apart. Returns the first one's row, or -1 if it is not allowed."""
    pieces, piece = model.pieces, now.piece[unit]
    if not now.held.low[unit] <= power <= now.held.high[unit]:
        if not _allows(model, now, unit, power):
            return -1
        piece = allowed_piece(model, unit, power)
    low, high = narrowed(now, unit, pieces.low[piece], pieces.high[piece])
    ahead, first = own.ahead, unit * MOVES_AHEAD
    for moves in blocks(count):
        at, outputs = block_at(first + moves.start), fma(indices(block_at(0)) + moves.start, move, power)
        ahead.power[at] = where((outputs >= low) & (outputs <= high), outputs, nan)
        ahead.cost[at], ahead.slope[at] = _evaluate(model, pieces, piece, outputs)
    own.next_ahead[unit] = first
    return first


@inlined
def _row_after(model: Model, now: State, own: Scratch, unit: int, move: float) -> int:
    """The row of `ahead` that holds the unit after this move, or -1 if the move is not allowed."""
    power, row = now.power[unit] + move, own.next_ahead[unit]
    if own.ahead.power[row] == power:
        return row
    is_steady = row & (MOVES_AHEAD - 1) >= LANES
    return _look_ahead(model, now, own, unit, power, move, MOVES_AHEAD if is_steady else LANES)


@inlined
def _row_once(model: Model, now: State, own: Scratch, unit: int, move: float) -> int:
    """As `_row_after`, for a move that will not be repeated."""
    power, row, held = now.power[unit] + move, unit * MOVES_AHEAD, now.held
    if not held.low[unit] <= power <= held.high[unit]:
        return _look_ahead(model, now, own, unit, power, move, LANES)
    own.ahead.power[row], own.ahead.power[row + 1] = power, nan
    own.ahead.cost[row], own.ahead.slope[row] = _evaluate(model, held, unit, power)
    return row


@inlined
def _place(model: Model, now: State, own: Scratch, unit: int, row: int, step: float) -> None:
    ahead, held = own.ahead, now.held
    power, slope = ahead.power[row], ahead.slope[row]
    now.power[unit], own.cost[unit], own.slope[unit] = power, ahead.cost[row], slope
    own.next_ahead[unit] = lesser(row + 1, row | (MOVES_AHEAD - 1))
    rise, fall = slope, slope
    if not (held.low[unit] <= power - step) & (power + step <= held.high[unit]):
        if not held.low[unit] <= power <= held.high[unit]:
            hold(model, now, unit, allowed_piece(model, unit, power))
        rise = slope if _can_reach(model, now, unit, power + step) else inf
        fall = slope if _can_reach(model, now, unit, power - step) else -inf
    # Whole blocks are stored, as the scan would have to wait for a single number to reach the cache.
    at = block_at(unit & -LANES)
    is_unit = indices(block_at(0)) == (unit & (LANES - 1))
    own.rise[at], own.fall[at] = where(is_unit, rise, own.rise[at]), where(is_unit, fall, own.fall[at])


@inlined
def _mark_movable(model: Model, now: State, own: Scratch, step: float) -> None:
    for at in blocks(model.n_units):
        power, slope = now.power[at], own.slope[at]
        own.rise[at] = where(power + step <= now.held.high[at], slope, inf)
        own.fall[at] = where(power - step >= now.held.low[at], slope, -inf)
    for position in range(model.n_split):
        unit = model.split[position]
        if own.rise[unit] == inf and _allows(model, now, unit, now.power[unit] + step):
            own.rise[unit] = own.slope[unit]
        if own.fall[unit] == -inf and _allows(model, now, unit, now.power[unit] - step):
            own.fall[unit] = own.slope[unit]


@inlined
def _prices(now: State, own: Scratch, at: Any, lossy: bool) -> tuple[Real, Real]:
    if lossy:
        return own.rise[at] * now.penalty[at], own.fall[at] * now.penalty[at]
    return own.rise[at], own.fall[at]


@inlined
def _pair(model: Model, now: State, own: Scratch, lossy: bool) -> tuple[int, int]:
    """The riser and the faller; the same unit twice if there is no pair."""
    lowest, highest = splat(inf), splat(-inf)
    for at in blocks(model.n_units):
        rise, fall = _prices(now, own, at, lossy)
        lowest, highest = lesser(rise, lowest), greater(fall, highest)
    cheapest, dearest, riser, faller = least(lowest), most(highest), 0, 0
    if not cheapest - dearest < inf:
        return 0, 0
    for first in range((model.n_units - 1) & -_MASK_BITS, -1, -_MASK_BITS):
        risers, fallers = 0, 0
        for at in blocks(lesser(model.n_units - first, _MASK_BITS)):
            rise, fall = _prices(now, own, block_at(first + at.start), lossy)
            risers |= bits(rise == cheapest) << at.start
            fallers |= bits(fall == dearest) << at.start
        riser = where(risers != 0, first + lowest_bit(risers), riser)
        faller = where(fallers != 0, first + lowest_bit(fallers), faller)
    return riser, faller


@inlined
def _exchange(model: Model, now: State, own: Scratch, step: float, count: int, lossy: bool) -> int:
    """Make moves of one size until one fails, or `count` are made. Returns their number."""
    cost, ahead = own.cost, own.ahead
    for made in range(count):
        riser, faller = _pair(model, now, own, lossy)
        if riser == faller:
            return made
        back = counter_move(model, now, riser, step, faller) if lossy else -step
        raised = _row_after(model, now, own, riser, step)
        lowered = _row_once(model, now, own, faller, back) if lossy else _row_after(model, now, own, faller, back)
        if lowered < 0 or not ahead.cost[raised] - cost[riser] < cost[faller] - ahead.cost[lowered]:
            return made
        if lossy:
            reweigh(model, now, riser, step, faller, back)
        _place(model, now, own, riser, raised, step)
        _place(model, now, own, faller, lowered, step)
    return count


@compiled
def descend(model: Model, now: State, own: Scratch, run: Progress, demand: float, history: Floats) -> bool:
    locate(model, now)
    weigh(model, now, now.power)
    for at in blocks(model.n_units):
        own.cost[at], own.slope[at] = _evaluate(model, now.held, at, now.power[at])
    for unit in range(model.n_units):  # what an earlier dispatch left there may be for other limits or prices
        own.next_ahead[unit], own.ahead.power[unit * MOVES_AHEAD] = unit * MOVES_AHEAD, nan
    step = run.step
    while step >= run.tolerance and may_iterate(run):
        count = 1 if history.size else lesser(_BURST, run.max_iterations - run.iterations)
        _mark_movable(model, now, own, step)
        if model.lossy:  # a constant, so that each loop is compiled for its own case
            made = _exchange(model, now, own, step, count, True)
        else:
            made = _exchange(model, now, own, step, count, False)
        if made < count:
            step *= run.shrink
        count_iterations(model, now, run, made + (made < count), history)
    return step < run.tolerance
