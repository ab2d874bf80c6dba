"""Choose one output per unit, near a relaxed dispatch, by dynamic programming.

At the system price every unit has a cheapest output, and any other costs a *toll*: its reduced cost above that one. A
balanced dispatch costs the relaxation's bound plus its tolls, so only moves whose toll is within the budget (best cost
less bound) can pay. The programme finds the cheapest set of moves for each total shift, rounded to a bucket. Sets that
land near the balance are then completed by the one unit that takes up the rest most cheaply.
"""

from math import inf

from .balance import copy, delivered, weigh
from .curve import valve_point
from .evaluate import block_cost
from .incumbent import take_up_slack
from .layout import BUCKETS, MOST_MOVES, MOST_STAGES, Fleet
from .machine.compiling import compiled, inlined
from .machine.lanes import LANES, floor, greater, lesser, rint, sqrt
from .machine.spans import Floats, block_at, blocks, part
from .position import piece_from
from .relaxation import loss_bend
from .response import piece_cost

_MOVES_PER_PIECE = 10
_WINDOW = 2.25  # on each side, in largest moves
_CLOSE_BUCKETS = 2
_FAR_TRIALS = 5


@compiled
def _list_moves(fleet: Fleet, price: float, budget: float) -> tuple[int, float, bool]:
    """List the moves from `now.relaxed`, unit by unit. Returns their stages, the largest, and whether all fitted."""
    now, pieces, moves = fleet.now, fleet.pieces, fleet.moves
    count, stages, largest = 0, 0, 0.0
    for unit in range(fleet.n_units):
        base, bend = now.relaxed[unit], price * loss_bend(fleet, unit, price)
        tilt = -(2.0 * bend * now.anchor[unit] + price * now.weight[unit])
        base_value = now.cost[unit] + (bend * base + tilt) * base
        for piece in range(piece_from(fleet, unit, now.low[unit]), piece_from(fleet, unit, now.high[unit]) + 1):
            # The valve term is never negative, so the parabola alone says where a toll can be within the budget.
            start, end = pieces.low[piece], pieces.high[piece]
            quadratic, linear = pieces.quadratic[piece] + bend, pieces.linear[piece] + tilt
            if quadratic > 0.0:
                vertex = -0.5 * linear / quadratic
                square = vertex * vertex + (base_value + budget - pieces.constant[piece]) / quadratic
                if square < 0.0:
                    continue
                start, end = greater(vertex - sqrt(square), start), lesser(vertex + sqrt(square), end)
            # Valve points, thinned out if dense; or even steps where the curve is convex between them.
            spacing = (end - start) / _MOVES_PER_PIECE
            if pieces.steepness[piece] > quadratic * pieces.width[piece]:
                first = valve_point(pieces, piece, floor((start - pieces.origin[piece]) * pieces.rate[piece]) + 1.0)
                spacing = pieces.width[piece] * (floor(spacing * pieces.rate[piece]) + 1.0)
            else:
                first = start + 0.5 * spacing if quadratic > 0.0 else inf
            power, following = pieces.low[piece], first
            while start <= end:
                if start <= power <= end and abs(power - base) > fleet.snap:
                    toll = piece_cost(fleet, piece, power) + (bend * power + tilt) * power - base_value
                    if toll <= budget:
                        if count == MOST_MOVES or stages == MOST_STAGES:
                            return stages, largest, False
                        moves.unit[count], moves.power[count], moves.toll[count] = unit, power, toll
                        count, largest = count + 1, greater(abs(power - base), largest)
                if power == pieces.high[piece]:
                    break
                power = following if power < following < end else pieces.high[piece]
                following += spacing
        if count > fleet.stage_ends[stages]:
            stages += 1
            fleet.stage_ends[stages] = count
    return stages, largest, True


@inlined
def _stage(fleet: Fleet, stage: int) -> Floats:
    return part(fleet.stages, stage * BUCKETS, BUCKETS)


@inlined
def _tabulate(fleet: Fleet, stages: int, bucket: float, home: int) -> None:
    """Entry b of stage s: the least toll with which the first s units shift the total by b − home buckets."""
    now, moves = fleet.now, fleet.moves
    for at in blocks(BUCKETS):
        _stage(fleet, 0)[at] = inf
    _stage(fleet, 0)[home] = 0.0
    for stage in range(stages):
        before, after = _stage(fleet, stage), _stage(fleet, stage + 1)
        copy(before, after)
        for move in range(fleet.stage_ends[stage], fleet.stage_ends[stage + 1]):
            unit, toll = moves.unit[move], moves.toll[move]
            shift = int(rint(now.weight[unit] * (moves.power[move] - now.relaxed[unit]) / bucket))
            moves.shift[move] = shift
            # Whole blocks only: the few buckets that this leaves out are at the window's edge.
            start = (greater(shift, 0) + LANES - 1) & -LANES
            for at in blocks(((BUCKETS + lesser(shift, 0)) & -LANES) - start):
                target = block_at(start + at.start)
                after[target] = lesser(before[block_at(target.start - shift)] + toll, after[target])


@compiled
def _complete(fleet: Fleet, stages: int, bucket: int, demand: float) -> float:
    """Put the bucket's dispatch in `now.trial`, balanced by the best single unit. Returns its cost."""
    now, moves, trial = fleet.now, fleet.moves, fleet.now.trial
    copy(now.relaxed, trial)
    for stage in range(stages - 1, -1, -1):
        before, toll = _stage(fleet, stage), _stage(fleet, stage + 1)[bucket]
        if before[bucket] != toll:
            for move in range(fleet.stage_ends[stage], fleet.stage_ends[stage + 1]):
                source = bucket - moves.shift[move]
                if 0 <= source < BUCKETS and before[source] + moves.toll[move] == toll:
                    trial[moves.unit[move]], bucket = moves.power[move], source
                    break
    return take_up_slack(fleet, trial, demand)


@compiled
def combine(fleet: Fleet, demand: float, bound: float, ceiling: float) -> None:
    """Look for a combination, near the last relaxation, that costs less than `ceiling`. It replaces `now.power`."""
    now, price = fleet.now, fleet.price
    weigh(fleet, now.anchor)
    if fleet.marginal >= 0:
        now.relaxed[fleet.marginal] = fleet.runs.under_power[fleet.marginal_run]
    for at in blocks(fleet.n_units):
        now.cost[at] = block_cost(fleet, at, now.relaxed[at])
    budget = ceiling - bound
    for _ in range(12):
        stages, largest, fitted = _list_moves(fleet, price, budget)
        if fitted:
            break
        budget *= 0.5
    missing = demand - delivered(fleet, now.relaxed)
    bucket = 2.0 * _WINDOW * greater(largest, abs(missing)) / BUCKETS
    if stages == 0 or not bucket > 0.0:
        return
    home = BUCKETS // 2 - int(rint(0.5 * missing / bucket))
    target = home + int(rint(missing / bucket))
    _tabulate(fleet, stages, bucket, home)
    fleet.effort += 100.0 * fleet.stage_ends[stages] + 30.0 * fleet.iteration_effort

    # Outwards from the balance: all buckets close to it, then those cheaper than every nearer one.
    tolls = _stage(fleet, stages)
    for direction in (1, -1):
        position, nearer, trials = target + lesser(direction, 0), inf, 0
        while 0 <= position < BUCKETS and trials < _FAR_TRIALS:
            toll, close = tolls[position], abs(position - target) <= _CLOSE_BUCKETS
            if bound + toll < ceiling and (close or toll < nearer):
                cost = _complete(fleet, stages, position, demand)
                trials += not close
                if cost < ceiling:
                    ceiling = cost
                    copy(now.trial, now.power)
            position, nearer = position + direction, lesser(toll, nearer)
