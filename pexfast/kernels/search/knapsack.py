"""Choose one output per unit, near a relaxed dispatch, by dynamic programming.

At the system price every unit has a cheapest output, and any other costs a *toll*: its reduced cost above that one. A
balanced dispatch costs the relaxation's bound plus its tolls, so only moves whose toll is within the budget (best cost
less bound) can pay. The programme finds the cheapest set of moves for each total shift, rounded to a bucket. Sets that
land near the balance are then completed by the one unit that takes up the rest most cheaply.
"""

from math import inf
from typing import Any

from ..machine.compiling import compiled, inlined
from ..machine.lanes import LANES, clamp, floor, greater, lesser, rint, sqrt
from ..machine.packed import Column, Packed, Table
from ..machine.spans import Floats, Ints, block_at, blocks, part
from ..model.balance import copy, delivered
from ..model.curve import cost_at, smooth_cost, smooth_curvature, smooth_slope, valve_point
from ..model.evaluate import block_cost
from ..model.position import piece_from
from ..model.progress import Progress
from ..model.state import State
from ..model.tables import Model
from .incumbent import Incumbent, balance_by_one
from .relaxation import Relaxation, loss_bend

_MOVES_PER_PIECE = 10
_WINDOW = 2.25  # on each side, in largest moves
_CLOSE_BUCKETS = 2
_FAR_TRIALS = 5
BUCKETS = 256
MOST_MOVES = 2048
MOST_STAGES = 256


class Moves(Table):
    unit: Ints
    power: Floats
    toll: Floats
    shift: Ints


class Scratch(Packed):
    cost: Column  # at the relaxed dispatch
    trial: Column
    moves: Moves
    stage_ends: Ints
    stages: Floats

    @classmethod
    def plan(cls, model: Model) -> dict[str, Any]:
        stages = min(model.n_units, MOST_STAGES) + 1
        return {"moves": MOST_MOVES, "stage_ends": MOST_STAGES + 1, "stages": stages * BUCKETS}


@compiled
def _list_moves(model: Model, dual: Relaxation, own: Scratch, price: float, budget: float) -> tuple[int, float, bool]:
    """List the moves from `dual.relaxed`, unit by unit. Returns their stages, the largest, and whether all fitted."""
    pieces, moves = model.pieces, own.moves
    count, stages, largest = 0, 0, 0.0
    for unit in range(model.n_units):
        base, bend = dual.relaxed[unit], price * loss_bend(dual, unit, price)
        tilt = -(2.0 * bend * dual.anchor[unit] + price * dual.weight[unit])
        base_value = own.cost[unit] + (bend * base + tilt) * base
        for piece in range(piece_from(model, unit, dual.low[unit]), piece_from(model, unit, dual.high[unit]) + 1):
            # The valve term is never negative, so the smooth part alone says where a toll can be within the budget.
            start, end = pieces.low[piece], pieces.high[piece]
            near = clamp(base, start, end)
            quadratic = 0.5 * smooth_curvature(pieces, piece, near) + bend
            if quadratic > 0.0:
                shift = -0.5 * (smooth_slope(pieces, piece, near) + 2.0 * bend * near + tilt) / quadratic
                near_toll = smooth_cost(pieces, piece, near) + (bend * near + tilt) * near - base_value
                vertex, square = near + shift, shift * shift + (budget - near_toll) / quadratic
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
                if start <= power <= end and abs(power - base) > model.snap:
                    toll = cost_at(pieces, piece, power) + (bend * power + tilt) * power - base_value
                    if toll <= budget:
                        if count == MOST_MOVES or stages == MOST_STAGES:
                            return stages, largest, False
                        moves.unit[count], moves.power[count], moves.toll[count] = unit, power, toll
                        count, largest = count + 1, greater(abs(power - base), largest)
                if power == pieces.high[piece]:
                    break
                power = following if power < following < end else pieces.high[piece]
                following += spacing
        if count > own.stage_ends[stages]:
            stages += 1
            own.stage_ends[stages] = count
    return stages, largest, True


@inlined
def _stage(own: Scratch, stage: int) -> Floats:
    return part(own.stages, stage * BUCKETS, BUCKETS)


@inlined
def _tabulate(dual: Relaxation, own: Scratch, stages: int, bucket: float, home: int) -> None:
    """Entry b of stage s: the least toll with which the first s units shift the total by b − home buckets."""
    moves = own.moves
    for at in blocks(BUCKETS):
        _stage(own, 0)[at] = inf
    _stage(own, 0)[home] = 0.0
    for stage in range(stages):
        before, after = _stage(own, stage), _stage(own, stage + 1)
        copy(before, after)
        for move in range(own.stage_ends[stage], own.stage_ends[stage + 1]):
            unit, toll = moves.unit[move], moves.toll[move]
            shift = int(rint(dual.weight[unit] * (moves.power[move] - dual.relaxed[unit]) / bucket))
            moves.shift[move] = shift
            if shift == 0 and toll >= 0.0:
                continue
            # Whole blocks only: the few buckets that this leaves out are at the window's edge.
            start = (greater(shift, 0) + LANES - 1) & -LANES
            for at in blocks(((BUCKETS + lesser(shift, 0)) & -LANES) - start):
                target = block_at(start + at.start)
                after[target] = lesser(before[block_at(target.start - shift)] + toll, after[target])


@compiled
def _complete(
    model: Model, dual: Relaxation, best: Incumbent, own: Scratch, stages: int, bucket: int, demand: float
) -> float:
    """Put the bucket's dispatch in `own.trial`, balanced by the best single unit. Returns its cost."""
    moves, trial = own.moves, own.trial
    copy(dual.relaxed, trial)
    for stage in range(stages - 1, -1, -1):
        before, toll = _stage(own, stage), _stage(own, stage + 1)[bucket]
        if before[bucket] != toll:
            for move in range(own.stage_ends[stage], own.stage_ends[stage + 1]):
                source = bucket - moves.shift[move]
                if 0 <= source < BUCKETS and before[source] + moves.toll[move] == toll:
                    trial[moves.unit[move]], bucket = moves.power[move], source
                    break
    return balance_by_one(model, best, trial, demand)


@compiled
def combine(
    model: Model,
    now: State,
    dual: Relaxation,
    best: Incumbent,
    own: Scratch,
    run: Progress,
    demand: float,
    bound: float,
    ceiling: float,
) -> bool:
    """Whether a combination near the last relaxation costs less than `ceiling`. It replaces `now.power`."""
    price, found = dual.price, False
    if dual.marginal >= 0:
        dual.relaxed[dual.marginal] = dual.under
    for at in blocks(model.n_units):
        own.cost[at] = block_cost(model, at, dual.relaxed[at])
    budget = ceiling - bound
    for _ in range(12):
        stages, largest, fitted = _list_moves(model, dual, own, price, budget)
        if fitted:
            break
        budget *= 0.5
    missing = demand - delivered(model, dual.relaxed)
    bucket = 2.0 * _WINDOW * greater(largest, abs(missing)) / BUCKETS
    if stages == 0 or not bucket > 0.0:
        return False
    home = BUCKETS // 2 - int(rint(0.5 * missing / bucket))
    target = home + int(rint(missing / bucket))
    _tabulate(dual, own, stages, bucket, home)
    run.effort += 100.0 * own.stage_ends[stages] + 30.0 * model.iteration_effort

    # Outwards from the balance: all buckets close to it, then those cheaper than every nearer one.
    tolls = _stage(own, stages)
    for direction in (1, -1):
        position, nearer, trials = target + lesser(direction, 0), inf, 0
        while 0 <= position < BUCKETS and trials < _FAR_TRIALS:
            toll, close = tolls[position], abs(position - target) <= _CLOSE_BUCKETS
            if bound + toll < ceiling and (close or toll < nearer):
                cost = _complete(model, dual, best, own, stages, position, demand)
                trials += not close
                if cost < ceiling:
                    ceiling, found = cost, True
                    copy(own.trial, now.power)
            position, nearer = position + direction, lesser(toll, nearer)
    return found
