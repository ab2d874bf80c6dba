"""The published power exchange algorithm, move for move.

Move `step` MW from the unit with the highest incremental cost that can fall to the one with the lowest that can rise.
Keep the move if the cost fell, else shrink the step; stop below the tolerance. Ties go to the lowest index.

Without losses the units are kept sorted by incremental cost. A move changes two of them, mostly by little, so choosing
the pair costs O(1). A unit mostly repeats its last move, so its next outputs are evaluated at once.
"""

from math import inf, nan

from .balance import copy, counter_move, reweigh, weigh
from .curve import cost_at, surroundings
from .layout import MOVES_AHEAD, Fleet
from .machine.compiling import compiled, inlined
from .machine.lanes import LANES, fma, greater, lesser, where
from .machine.spans import Floats, block_at, blocks, indices
from .position import allowed_piece
from .progress import count_iterations, interrupted, may_iterate

_BURST = 1024  # moves between two looks at the limits


@compiled
def _look_ahead(fleet: Fleet, unit: int, power: float, move: float, count: int) -> int:
    """Evaluate the unit at `count` outputs, `move` apart. Returns the first one's row, or -1 if it is not allowed."""
    pieces, piece = fleet.pieces, allowed_piece(fleet, unit, power)
    if piece < 0:
        return -1
    ahead, first = fleet.ahead, unit * MOVES_AHEAD
    for moves in blocks(count):
        at, outputs = block_at(first + moves.start), fma(indices(moves), move, power)
        ahead.power[at] = where((outputs >= pieces.low[piece]) & (outputs <= pieces.high[piece]), outputs, nan)
        ahead.slope[at] = surroundings(pieces, piece, outputs, fleet.snap)[1]
        ahead.cost[at] = cost_at(pieces, piece, outputs)
    fleet.now.next_ahead[unit] = first
    return first


@inlined
def _row_after(fleet: Fleet, unit: int, move: float) -> int:
    """The row of `ahead` that holds the unit after this move, or -1 if the move is not allowed."""
    power, row = fleet.now.power[unit] + move, fleet.now.next_ahead[unit]
    if fleet.ahead.power[row] == power:
        return row
    is_steady = row & (MOVES_AHEAD - 1) >= LANES
    return _look_ahead(fleet, unit, power, move, MOVES_AHEAD if is_steady else LANES)


@inlined
def _first_movable(fleet: Fleet, rank: int, direction: int, move: float) -> tuple[int, int]:
    """The first rank, from this one on, whose unit can make the move; and its row of `ahead`, or -1 if none can."""
    while True:
        row = _row_after(fleet, fleet.ranks.unit[rank], move)
        if row >= 0 or not 0 < rank + direction <= fleet.n_units:
            return rank, row
        rank += direction


@inlined
def _place(fleet: Fleet, unit: int, row: int) -> float:
    """Returns the unit's new incremental cost."""
    now, ahead = fleet.now, fleet.ahead
    slope = ahead.slope[row]
    now.power[unit], now.cost[unit], now.rise[unit] = ahead.power[row], ahead.cost[row], slope
    now.next_ahead[unit] = lesser(row + 1, row | (MOVES_AHEAD - 1))
    return slope


@inlined
def _resort(fleet: Fleet, rank: int, unit: int, key: float) -> int:
    """Give the unit at `rank` a new key, and slide it to its place. Returns its new rank."""
    order, keys = fleet.ranks.unit, fleet.ranks.key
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
def _sort_all(fleet: Fleet) -> None:
    ranks = fleet.ranks
    ranks.key[0] = nan
    for unit in range(fleet.n_units):
        rank = unit + 1
        ranks.key[rank + 1] = nan
        fleet.effort += rank - _resort(fleet, rank, unit, fleet.now.rise[unit])
        if interrupted(fleet):
            return


@inlined
def _gains(fleet: Fleet, riser: int, raised: int, faller: int, lowered: int) -> bool:
    return fleet.ahead.cost[raised] - fleet.now.cost[riser] < fleet.now.cost[faller] - fleet.ahead.cost[lowered]


@inlined
def _exchange(fleet: Fleet, step: float, most: int) -> int:
    """Make moves of one size until one fails, or `most` are made. Returns their number."""
    order, keys = fleet.ranks.unit, fleet.ranks.key
    low, high = 1, fleet.n_units  # no unit ranked below `low` can rise, and none above `high` can fall
    for made in range(most):
        high, lowered = _first_movable(fleet, high, -1, -step)
        if lowered < 0:
            return made
        top = tied = high
        while keys[tied - 1] == keys[high]:
            tied -= 1
            row = _row_after(fleet, order[tied], -step)
            top, lowered = (tied, row) if row >= 0 else (top, lowered)
        low, raised = _first_movable(fleet, low, 1, step)
        riser, faller = order[low], order[top]
        if raised < 0 or riser == faller or not _gains(fleet, riser, raised, faller, lowered):
            return made
        riser_key, faller_key = _place(fleet, riser, raised), _place(fleet, faller, lowered)
        riser_rank = _resort(fleet, low, riser, riser_key)
        top += (riser_rank <= top < low) - (low < top <= riser_rank)
        faller_rank = _resort(fleet, top, faller, faller_key)
        low, high = (
            lesser(lesser(low, top), lesser(riser_rank, faller_rank)),
            greater(greater(high, low), greater(riser_rank, faller_rank)),
        )
    return most


@inlined
def _can_move(fleet: Fleet, unit: int, move: float) -> bool:
    """The box holds the piece that the unit was last seen on."""
    now, units = fleet.now, fleet.units
    power = now.power[unit] + move
    if now.low[unit] <= power <= now.high[unit]:
        return True
    piece = allowed_piece(fleet, unit, power) if units.lower[unit] <= power <= units.upper[unit] else -1
    if piece >= 0:
        now.low[unit], now.high[unit] = fleet.pieces.low[piece], fleet.pieces.high[piece]
    return piece >= 0


@inlined
def _exchange_with_losses(fleet: Fleet, step: float) -> bool:
    """Try one move. It changes every unit's penalty factor, so a scan is quicker than keeping the order."""
    now = fleet.now
    riser, cheapest, faller, dearest = -1, inf, -1, -inf
    for unit in range(fleet.n_units):
        key = now.rise[unit] * now.penalty[unit]
        if key < cheapest and _can_move(fleet, unit, step):
            riser, cheapest = unit, key
        if key > dearest and _can_move(fleet, unit, -step):
            faller, dearest = unit, key
    if riser < 0 or faller < 0 or riser == faller:
        return False
    back = counter_move(fleet, riser, step, faller)
    raised, lowered = _row_after(fleet, riser, step), _row_after(fleet, faller, back)
    if lowered < 0 or not _gains(fleet, riser, raised, faller, lowered):
        return False
    _place(fleet, riser, raised)
    _place(fleet, faller, lowered)
    reweigh(fleet, riser, step, faller, back)
    return True


@compiled
def descend(fleet: Fleet, demand: float, history: Floats) -> bool:
    now = fleet.now
    weigh(fleet, now.power)
    for unit in range(fleet.n_units):
        _place(fleet, unit, _look_ahead(fleet, unit, now.power[unit], 0.0, 1))
    if fleet.lossy:
        copy(now.power, now.low)
        copy(now.power, now.high)
    else:
        _sort_all(fleet)
    step = fleet.step
    while step >= fleet.tolerance and may_iterate(fleet):
        most = 1 if fleet.lossy or history.size else lesser(_BURST, fleet.max_iterations - fleet.iterations)
        made = int(_exchange_with_losses(fleet, step)) if fleet.lossy else _exchange(fleet, step, most)
        if made < most:
            step *= fleet.shrink
        count_iterations(fleet, made + (made < most), history)
    return step < fleet.tolerance
