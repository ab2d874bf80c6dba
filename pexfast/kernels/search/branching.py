"""The global optimum, by branch and bound on the units' intervals.

A node's bound comes from relaxation.py, which leaves one marginal unit between two best responses; the node is split
on that unit. With losses, Frank-Wolfe steps first move the anchor towards the relaxed optimum, and the split may go to
the unit whose losses are modelled worst.

A node stores only its one change to its parent's box. Open nodes wait in a heap, lowest bound first. When the pool is
nearly full, new nodes go on a stack instead and are freed as they are finished, so memory is bounded.
"""

from math import inf

import numpy as np
from numba import float64

from ..descent.repair import REPAIRED, open_box, repair
from ..machine.compiling import compiled, inlined, kernel, opener, reads
from ..machine.lanes import clamp, fma, greater, lesser
from ..machine.packed import Column, Packed
from ..machine.spans import Floats, blocks
from ..model.balance import copy, delivered, quadratic_form
from ..model.evaluate import total_cost
from ..model.position import allowed_piece, piece_from
from ..model.progress import Progress, interrupted
from ..model.state import State
from ..model.tables import REACH_TOLERANCE, UNRELATED, Model, open_model
from .incumbent import Incumbent, offer, take_up_slack
from .relaxation import Relaxation, loss_bend, relax
from .response import piece_cost
from .tree import (
    FINISHED,
    NEEDS_ROOM,
    PAUSED,
    Tree,
    add_node,
    close_node,
    lowest_bound,
    needs_room,
    open_tree,
    take_node,
)

_ANCHOR_STEPS = 12


class Work(Packed):
    run: Progress
    now: State
    best: Incumbent
    dual: Relaxation
    difference: Column  # the relaxed dispatch less the anchor


_open_work = opener(Work)


@compiled
def _load_box(model: Model, dual: Relaxation, run: Progress, tree: Tree, node: int) -> float:
    """Set the node's box. Returns the demand that it must meet, or inf if it cannot."""
    nodes, units = tree.nodes, model.units
    open_box(model, dual.low, dual.high)
    while nodes.parent[node] >= 0:
        unit = nodes.unit[node]
        dual.low[unit], dual.high[unit] = (
            greater(dual.low[unit], nodes.low[node]),
            lesser(dual.high[unit], nodes.high[node]),
        )
        node = nodes.parent[node]
        run.effort += 10.0
    for rank in range(1, model.n_units):
        if units.kinship[rank] != UNRELATED:
            unit = units.ranking[rank]
            dual.low[unit] = greater(dual.low[unit], dual.low[units.ranking[rank - 1]])
    for rank in range(model.n_units - 1, -1, -1):
        unit = units.ranking[rank]
        if dual.low[unit] > dual.high[unit]:
            return inf
        if units.kinship[rank] != UNRELATED:
            before = units.ranking[rank - 1]
            dual.high[before] = lesser(dual.high[before], dual.high[unit])
    demand = clamp(tree.demand, delivered(model, dual.low), delivered(model, dual.high))
    return demand if abs(demand - tree.demand) <= tree.demand_slack else inf


@compiled
def _move_anchor(
    model: Model, dual: Relaxation, difference: Floats, demand: float, bound: float, anchor_cost: float, cutoff: float
) -> float:
    """One Frank-Wolfe step. Returns the new anchor's relaxed cost, or inf if more steps are not worth it."""
    price = dual.price
    diagonal = 0.0
    for unit in range(model.n_units):
        difference[unit] = dual.relaxed[unit] - dual.anchor[unit]
        diagonal += loss_bend(dual, unit, price) * difference[unit] * difference[unit]
    error = price * (quadratic_form(model, difference, 0.0) - diagonal)
    if error <= 0.25 * (cutoff - bound):
        return inf
    gap = anchor_cost + price * (demand - delivered(model, dual.anchor)) - bound
    share = clamp(0.5 * gap / error, 0.02, 1.0)
    relaxed_cost = bound + error - price * (demand - delivered(model, dual.relaxed))
    for at in blocks(model.n_units):
        dual.anchor[at] = fma(share, difference[at], dual.anchor[at])
    return anchor_cost + share * (relaxed_cost - anchor_cost)


@compiled
def _bound_node(model: Model, work: Work, demand: float, cutoff: float, precision: float) -> float:
    dual = work.dual
    for at in blocks(model.n_units):
        dual.anchor[at] = clamp(work.best.power[at], dual.low[at], dual.high[at])
    anchor_cost = total_cost(model, dual.anchor) if model.lossy else inf
    best = -inf
    for step in range(_ANCHOR_STEPS):
        bound = relax(model, dual, work.run, demand, cutoff, precision)
        best = greater(bound, best)
        if not model.lossy or best >= cutoff or step == _ANCHOR_STEPS - 1:
            break
        anchor_cost = _move_anchor(model, dual, work.difference, demand, bound, anchor_cost, cutoff)
        if anchor_cost == inf:
            break
    return best


@inlined
def _marginal_excess(model: Model, dual: Relaxation) -> float:
    """How much more the marginal unit costs than the relaxation charges for it."""
    unit, run, runs = dual.marginal, dual.marginal_run, dual.runs
    if unit < 0:
        return 0.0
    power, under, over = dual.relaxed[unit], runs.under_power[run], runs.over_power[run]
    piece = allowed_piece(model, unit, power)
    if piece < 0:
        return inf
    constants = model.pieces.constant
    shift = constants[model.units.first_piece[unit]] - constants[model.units.first_piece[runs.unit[run]]]
    chord = runs.under_cost[run] + (runs.over_cost[run] - runs.under_cost[run]) * (power - under) / (over - under)
    sag = dual.price * loss_bend(dual, unit, dual.price) * (power - under) * (over - power)
    return piece_cost(model, piece, power) - shift - chord - sag


@compiled
def _choose_split(model: Model, dual: Relaxation) -> tuple[int, float, float]:
    """The unit to split, the top of its lower part and the bottom of its upper part. The unit is -1 if none can be."""
    pieces, runs = model.pieces, dual.runs
    chosen, worst = dual.marginal, _marginal_excess(model, dual)
    start, end, point = 0.0, 0.0, 0.0
    if chosen >= 0:
        under, over = runs.under_power[dual.marginal_run], runs.over_power[dual.marginal_run]
        start, end, point = lesser(under, over), greater(under, over), dual.relaxed[chosen]
    for unit in range(model.n_units if model.lossy else 0):
        distance = dual.relaxed[unit] - dual.anchor[unit]
        error = abs(dual.price) * (dual.bend_down[unit] - dual.bend_up[unit]) * distance * distance
        if error > worst and dual.high[unit] - dual.low[unit] > 1e3 * model.snap:
            chosen, worst, start, end = unit, error, dual.low[unit], dual.high[unit]
            point = clamp(dual.anchor[unit] + 0.5 * distance, start + 0.1 * (end - start), end - 0.1 * (end - start))
    if chosen < 0:
        return chosen, 0.0, 0.0
    # A gap between pieces is the better place: it takes a zone or a jump out of both parts.
    nearest, gap_after = inf, -1
    for piece in range(piece_from(model, chosen, start), piece_from(model, chosen, end)):
        distance = greater(pieces.high[piece] - point, point - pieces.low[piece + 1])
        if distance < nearest:
            nearest, gap_after = distance, piece
    if gap_after >= 0:
        return chosen, pieces.high[gap_after], pieces.low[gap_after + 1]
    return chosen if dual.low[chosen] < point < dual.high[chosen] else -1, point, point


@inlined
def _allowed_gap(best: Incumbent, tree: Tree) -> float:
    return 0.999 * tree.gap * greater(abs(best.cost), tree.least_scale)


@inlined
def _expand(model: Model, work: Work, tree: Tree, node: int) -> None:
    now, dual, best, run = work.now, work.dual, work.best, work.run
    bound, allowed = tree.nodes.bound[node], _allowed_gap(best, tree)
    if bound < best.cost - allowed:
        demand = _load_box(model, dual, run, tree, node)
        if demand == inf:
            return
        dual.price = tree.nodes.price[node]
        bound = greater(_bound_node(model, work, demand, best.cost - allowed, 0.02 * allowed), bound)
    if bound >= best.cost - allowed:
        close_node(tree, bound)
        return
    price = dual.price
    unit, below, above = _choose_split(model, dual)
    if model.lossy or bound + _marginal_excess(model, dual) < best.cost:
        copy(dual.relaxed, now.power)
        take_up_slack(model, best, now.power, demand)
        offer(model, now, best, run, demand, best.cost + (best.cost - bound if model.lossy else allowed))
    if unit < 0 or bound >= best.cost - _allowed_gap(best, tree):
        close_node(tree, bound)
        return
    add_node(tree, node, bound, price, unit, -inf, below)
    add_node(tree, node, bound, price, unit, above, inf)


@inlined
def _plant(model: Model, work: Work, tree: Tree) -> int:
    """Find a first dispatch, and open the root."""
    now, best, run = work.now, work.best, work.run
    for at in blocks(model.n_units):
        now.power[at] = 0.5 * (model.units.lower[at] + model.units.upper[at])
    status = repair(model, now, best.repair, run, tree.demand, 0.0)
    if status > REPAIRED:
        return status
    # Normally the balance is exact. Only a demand that needs the model's tolerance gets it.
    mismatch = abs(delivered(model, now.power) - tree.demand)
    tree.demand_slack = REACH_TOLERANCE if mismatch > 16.0 * model.balance_noise else 16.0 * model.balance_noise
    copy(now.power, best.power)
    best.cost = total_cost(model, best.power)
    offer(model, now, best, run, tree.demand, inf)
    add_node(tree, -1, -inf, best.local.sweep.price, 0, -inf, inf)
    return PAUSED


@kernel(reads(float64, 1), float64[::1], float64[::1], float64)
def search(tables: np.ndarray, workspace: np.ndarray, nodes: np.ndarray, allowance: float) -> int:
    """Start or resume the search, for about `allowance` of effort. Leaves the best bound in `tree.lower_bound`."""
    model, work, tree = open_model(tables), _open_work(workspace), open_tree(nodes)
    dual, best, run = work.dual, work.best, work.run
    run.effort, run.allowance = 0.0, inf
    copy(model.units.loss_below, dual.bend_up)
    copy(model.units.loss_above, dual.bend_down)
    status = PAUSED if tree.expanded else _plant(model, work, tree)
    while status == PAUSED and not interrupted(run) and (run.effort < allowance or not tree.expanded):
        if needs_room(tree):
            status = NEEDS_ROOM
        elif lowest_bound(tree) >= best.cost - _allowed_gap(best, tree):
            status = FINISHED
        else:
            tree.expanded += 1
            _expand(model, work, tree, take_node(tree))
    tree.lower_bound = lesser(lesser(lowest_bound(tree), tree.closed_bound), best.cost)
    return status
