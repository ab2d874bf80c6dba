"""The published power exchange algorithm, move for move.

Move `step` MW from the unit with the highest incremental cost that can fall to the one with the lowest that can rise.
Keep the move if the cost fell, else shrink the step; stop below the tolerance. Ties go to the lowest index.

Without losses the units are kept sorted by incremental cost. A move changes two of them, mostly by little, so choosing
the pair costs O(1). A unit mostly repeats its last move, so its next outputs are evaluated at once.
"""

from math import inf, nan
from typing import Any

from ..machine.compiling import compiled, inlined
from ..machine.lanes import LANES, fma, greater, lesser, where
from ..machine.packed import Column, IntColumn, Packed, Table
from ..machine.spans import Floats, Ints, block_at, blocks, indices
from ..model.balance import copy, counter_move, reweigh, weigh
from ..model.curve import cost_at, surroundings
from ..model.position import allowed_piece, narrowed
from ..model.progress import Progress, count_iterations, interrupted, may_iterate
from ..model.state import State
from ..model.tables import Model

_BURST = 1024  # moves between two looks at the limits
MOVES_AHEAD = 32  # a power of two


class Ahead(Table):
    """Where each unit's next moves would take it."""

    power: Floats
    cost: Floats
    slope: Floats


class Ranks(Table):
    """The units by incremental cost, from row 1, between two keys of NaN at which every comparison stops."""

    unit: Ints
    key: Floats


class Scratch(Packed):
    cost: Column
    slope: Column
    next_ahead: IntColumn
    low: Column  # the piece that the unit was last seen on
    high: Column
    ahead: Ahead
    ranks: Ranks

    @classmethod
    def plan(cls, model: Model) -> dict[str, Any]:
        return {"ahead": model.n_units * MOVES_AHEAD, "ranks": model.n_units + 2}


@compiled
def _look_ahead(model: Model, now: State, own: Scratch, unit: int, power: float, move: float, count: int) -> int:
    """Evaluate the unit at `count` outputs, `move` apart. Returns the first one's row, or -1 if it is not allowed."""
    pieces, piece = model.pieces, allowed_piece(model, unit, power)
    if piece < 0:
        return -1
    low, high = narrowed(now, unit, pieces.low[piece], pieces.high[piece])
    if now.with_windows and not low <= power <= high:
        return -1
    ahead, first = own.ahead, unit * MOVES_AHEAD
    for moves in blocks(count):
        at, outputs = block_at(first + moves.start), fma(indices(moves), move, power)
        ahead.power[at] = where((outputs >= low) & (outputs <= high), outputs, nan)
        ahead.slope[at] = surroundings(pieces, piece, outputs, model.snap)[1]
        ahead.cost[at] = cost_at(pieces, piece, outputs)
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
def _first_movable(model: Model, now: State, own: Scratch, rank: int, direction: int, move: float) -> tuple[int, int]:
    """The first rank, from this one on, whose unit can make the move; and its row of `ahead`, or -1 if none can."""
    while True:
        row = _row_after(model, now, own, own.ranks.unit[rank], move)
        if row >= 0 or not 0 < rank + direction <= model.n_units:
            return rank, row
        rank += direction


@inlined
def _place(now: State, own: Scratch, unit: int, row: int) -> float:
    """Returns the unit's new incremental cost."""
    ahead = own.ahead
    slope = ahead.slope[row]
    now.power[unit], own.cost[unit], own.slope[unit] = ahead.power[row], ahead.cost[row], slope
    own.next_ahead[unit] = lesser(row + 1, row | (MOVES_AHEAD - 1))
    return slope


@inlined
def _resort(own: Scratch, rank: int, unit: int, key: float) -> int:
    """Give the unit at `rank` a new key, and slide it to its place. Returns its new rank."""
    order, keys = own.ranks.unit, own.ranks.key
    for side in (-1, 1):
        while side * keys[rank + side] < side * key:
            order[rank], keys[rank] = order[rank + side], keys[rank + side]
            rank += side
    for side in (-1, 1):
        while keys[rank + side] == key and side * (unit - order[rank + side]) > 0:
            order[rank], keys[rank] = order[rank + side], key
            rank += side
    order[rank], keys[rank] = unit, key
    return rank


@compiled
def _sort_all(model: Model, own: Scratch, run: Progress) -> None:
    ranks = own.ranks
    ranks.key[0] = nan
    for unit in range(model.n_units):
        rank = unit + 1
        ranks.key[rank + 1] = nan
        run.effort += rank - _resort(own, rank, unit, own.slope[unit])
        if interrupted(run):
            return


@inlined
def _gains(own: Scratch, riser: int, raised: int, faller: int, lowered: int) -> bool:
    return own.ahead.cost[raised] - own.cost[riser] < own.cost[faller] - own.ahead.cost[lowered]


@inlined
def _exchange(model: Model, now: State, own: Scratch, step: float, most: int) -> int:
    """Make moves of one size until one fails, or `most` are made. Returns their number."""
    order, keys = own.ranks.unit, own.ranks.key
    low, high = 1, model.n_units  # no unit ranked below `low` can rise, and none above `high` can fall
    for made in range(most):
        high, lowered = _first_movable(model, now, own, high, -1, -step)
        if lowered < 0:
            return made
        top = tied = high
        while keys[tied - 1] == keys[high]:
            tied -= 1
            row = _row_after(model, now, own, order[tied], -step)
            top, lowered = (tied, row) if row >= 0 else (top, lowered)
        low, raised = _first_movable(model, now, own, low, 1, step)
        riser, faller = order[low], order[top]
        if raised < 0 or riser == faller or not _gains(own, riser, raised, faller, lowered):
            return made
        riser_key, faller_key = _place(now, own, riser, raised), _place(now, own, faller, lowered)
        riser_rank = _resort(own, low, riser, riser_key)
        top += (riser_rank <= top < low) - (low < top <= riser_rank)
        faller_rank = _resort(own, top, faller, faller_key)
        low, high = (
            lesser(lesser(low, top), lesser(riser_rank, faller_rank)),
            greater(greater(high, low), greater(riser_rank, faller_rank)),
        )
    return most


@inlined
def _can_move(model: Model, now: State, own: Scratch, unit: int, move: float) -> bool:
    units = model.units
    power = now.power[unit] + move
    if own.low[unit] <= power <= own.high[unit]:
        return True
    low, high = narrowed(now, unit, units.lower[unit], units.upper[unit])
    piece = allowed_piece(model, unit, power) if low <= power <= high else -1
    if piece >= 0:
        own.low[unit], own.high[unit] = narrowed(now, unit, model.pieces.low[piece], model.pieces.high[piece])
    return piece >= 0


@inlined
def _exchange_with_losses(model: Model, now: State, own: Scratch, step: float) -> bool:
    """Try one move. It changes every unit's penalty factor, so a scan is quicker than keeping the order."""
    riser, cheapest, faller, dearest = -1, inf, -1, -inf
    for unit in range(model.n_units):
        key = own.slope[unit] * now.penalty[unit]
        if key < cheapest and _can_move(model, now, own, unit, step):
            riser, cheapest = unit, key
        if key > dearest and _can_move(model, now, own, unit, -step):
            faller, dearest = unit, key
    if riser < 0 or faller < 0 or riser == faller:
        return False
    back = counter_move(model, now, riser, step, faller)
    raised, lowered = _row_after(model, now, own, riser, step), _row_after(model, now, own, faller, back)
    if lowered < 0 or not _gains(own, riser, raised, faller, lowered):
        return False
    _place(now, own, riser, raised)
    _place(now, own, faller, lowered)
    reweigh(model, now, riser, step, faller, back)
    return True


@compiled
def descend(model: Model, now: State, own: Scratch, run: Progress, demand: float, history: Floats) -> bool:
    weigh(model, now, now.power)
    for unit in range(model.n_units):
        _place(now, own, unit, _look_ahead(model, now, own, unit, now.power[unit], 0.0, 1))
    if model.lossy:
        copy(now.power, own.low)
        copy(now.power, own.high)
    else:
        _sort_all(model, own, run)
    step = run.step
    while step >= run.tolerance and may_iterate(run):
        most = 1 if model.lossy or history.size else lesser(_BURST, run.max_iterations - run.iterations)
        made = (
            int(_exchange_with_losses(model, now, own, step)) if model.lossy else _exchange(model, now, own, step, most)
        )
        if made < most:
            step *= run.shrink
        count_iterations(model, now, run, made + (made < most), history)
    return step < run.tolerance
