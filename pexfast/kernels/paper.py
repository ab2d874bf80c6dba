"""The published power exchange algorithm, move for move.

Move `step` MW from the unit with the highest incremental cost that can fall to the one with the lowest that can rise.
Keep the move if the cost fell, else shrink the step; stop below the tolerance. Ties go to the lowest index.

The units are kept sorted by incremental cost. A move changes two of them, mostly by too little to change the order, so
choosing the pair costs O(1) and the processor can run ahead into the next move.
"""

from .balance import counter_move, reweigh, weigh
from .curve import cost_at, surroundings
from .layout import Fleet
from .machine.compiling import compiled, inlined
from .machine.lanes import greater, lesser
from .machine.spans import Floats
from .position import allowed_piece, hold, piece_from
from .progress import count_iteration, may_iterate


@inlined
def _piece_after(fleet: Fleet, unit: int, move: float) -> int:
    """The piece on which the move ends, or -1 if it is not allowed."""
    piece, power = fleet.now.piece[unit], fleet.now.power[unit] + move
    if fleet.pieces.low[piece] <= power <= fleet.pieces.high[piece]:
        return piece
    return allowed_piece(fleet, unit, power) if fleet.n_split else -1


@inlined
def _place(fleet: Fleet, unit: int, piece: int, power: float, cost: float) -> float:
    """Returns the unit's new incremental cost."""
    now = fleet.now
    slope = surroundings(fleet.pieces, piece, power, fleet.snap)[1]
    now.piece[unit], now.power[unit], now.cost[unit], now.rise[unit] = piece, power, cost, slope
    return slope


@inlined
def _resort(fleet: Fleet, rank: int, key: float, count: int) -> int:
    """Give the unit at `rank` a new key, and slide it to its place among the first `count`. Returns its new rank."""
    order, keys = fleet.now.listed, fleet.now.fall
    unit = order[rank]
    while rank > 0 and keys[rank - 1] >= key and (keys[rank - 1] > key or order[rank - 1] > unit):
        order[rank], keys[rank] = order[rank - 1], keys[rank - 1]
        rank -= 1
    while rank + 1 < count and keys[rank + 1] <= key and (keys[rank + 1] < key or order[rank + 1] < unit):
        order[rank], keys[rank] = order[rank + 1], keys[rank + 1]
        rank += 1
    order[rank], keys[rank] = unit, key
    return rank


@compiled
def _sort_all(fleet: Fleet) -> None:
    now = fleet.now
    for rank in range(fleet.n_units):
        unit = now.listed[rank]
        fleet.effort += rank - _resort(fleet, rank, now.rise[unit] * now.penalty[unit], rank + 1)
        if not may_iterate(fleet):
            return


@inlined
def _exchange_until_failure(fleet: Fleet, step: float, history: Floats) -> bool:
    """Repeat moves of one size. Returns False if stopped early."""
    now, pieces, count = fleet.now, fleet.pieces, fleet.n_units
    order, keys = now.listed, now.fall
    low, high = 0, count - 1  # no unit ranked below `low` can rise, and none above `high` can fall
    while may_iterate(fleet):
        while low < count and _piece_after(fleet, order[low], step) < 0:
            low += 1
        while high >= 0 and _piece_after(fleet, order[high], -step) < 0:
            high -= 1
        if low == count or high < 0:
            return True
        top = tied = high
        while tied > 0 and keys[tied - 1] == keys[high]:
            tied -= 1
            top = tied if _piece_after(fleet, order[tied], -step) >= 0 else top
        riser, faller = order[low], order[top]
        back = counter_move(fleet, riser, step, faller)
        riser_piece, faller_piece = _piece_after(fleet, riser, step), _piece_after(fleet, faller, back)
        if riser == faller or faller_piece < 0:
            return True
        raised, lowered = now.power[riser] + step, now.power[faller] + back
        riser_cost, faller_cost = cost_at(pieces, riser_piece, raised), cost_at(pieces, faller_piece, lowered)
        if not riser_cost - now.cost[riser] < now.cost[faller] - faller_cost:
            return True
        riser_key = _place(fleet, riser, riser_piece, raised, riser_cost)
        faller_key = _place(fleet, faller, faller_piece, lowered, faller_cost)
        if fleet.lossy:
            reweigh(fleet, riser, step, faller, back)
            _sort_all(fleet)
            low, high = 0, count - 1
        else:
            riser_rank = _resort(fleet, low, riser_key, count)
            if order[top] != faller:
                top += -1 if riser_rank > low else 1
            faller_rank = _resort(fleet, top, faller_key, count)
            low, high = (
                lesser(lesser(low, top), lesser(riser_rank, faller_rank)),
                greater(greater(high, low), greater(riser_rank, faller_rank)),
            )
        count_iteration(fleet, history)
    return False


@compiled
def descend(fleet: Fleet, demand: float, history: Floats) -> bool:
    now = fleet.now
    weigh(fleet, now.power)
    for unit in range(fleet.n_units):
        power = now.power[unit]
        piece = piece_from(fleet, unit, power)
        _place(fleet, unit, piece, power, cost_at(fleet.pieces, piece, power))
        now.listed[unit] = unit
    _sort_all(fleet)
    step = fleet.step
    while step >= fleet.tolerance and _exchange_until_failure(fleet, step, history):
        step *= fleet.shrink
        count_iteration(fleet, history)
    for position in range(fleet.n_split):  # other methods rely on `held` matching `now.piece`
        hold(fleet, fleet.split[position], now.piece[fleet.split[position]])
    return step < fleet.tolerance
