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

from .balance import copy, delivered, quadratic_form
from .evaluate import total_cost
from .incumbent import offer, take_up_slack
from .layout import REACH_TOLERANCE, UNRELATED, Fleet, open_fleet
from .machine.compiling import compiled, inlined, kernel
from .machine.lanes import clamp, fma, greater, lesser
from .machine.spans import blocks
from .position import allowed_piece, piece_from
from .progress import interrupted
from .relaxation import loss_bend, relax
from .repair import REPAIRED, open_box, repair
from .response import piece_cost
from .tree import Tree, add_node, close_node, lowest_bound, needs_room, open_tree, take_node

FINISHED, PAUSED, NEEDS_ROOM = -1, -2, -3  # other answers are repair's

_ANCHOR_STEPS = 12


@compiled
def _load_box(fleet: Fleet, tree: Tree, node: int) -> float:
    """Set the node's box. Returns the demand that it must meet, or inf if it cannot."""
    now, nodes, units = fleet.now, tree.nodes, fleet.units
    open_box(fleet)
    while nodes.parent[node] >= 0:
        unit = nodes.unit[node]
        now.low[unit], now.high[unit] = (
            greater(now.low[unit], nodes.low[node]),
            lesser(now.high[unit], nodes.high[node]),
        )
        node = nodes.parent[node]
        fleet.effort += 10.0
    for rank in range(1, fleet.n_units):
        if units.kinship[rank] != UNRELATED:
            unit = units.ranking[rank]
            now.low[unit] = greater(now.low[unit], now.low[units.ranking[rank - 1]])
    for rank in range(fleet.n_units - 1, -1, -1):
        unit = units.ranking[rank]
        if now.low[unit] > now.high[unit]:
            return inf
        if units.kinship[rank] != UNRELATED:
            before = units.ranking[rank - 1]
            now.high[before] = lesser(now.high[before], now.high[unit])
    demand = clamp(tree.demand, delivered(fleet, now.low), delivered(fleet, now.high))
    return demand if abs(demand - tree.demand) <= tree.demand_slack else inf


@compiled
def _move_anchor(fleet: Fleet, demand: float, bound: float, anchor_cost: float, cutoff: float) -> float:
    """One Frank-Wolfe step. Returns the new anchor's relaxed cost, or inf if more steps are not worth it."""
    now, price = fleet.now, fleet.price
    diagonal = 0.0
    for unit in range(fleet.n_units):
        now.difference[unit] = now.relaxed[unit] - now.anchor[unit]
        diagonal += loss_bend(fleet, unit, price) * now.difference[unit] * now.difference[unit]
    error = price * (quadratic_form(fleet, now.difference, 0.0) - diagonal)
    if error <= 0.25 * (cutoff - bound):
        return inf
    gap = anchor_cost + price * (demand - delivered(fleet, now.anchor)) - bound
    share = clamp(0.5 * gap / error, 0.02, 1.0)
    relaxed_cost = bound + error - price * (demand - delivered(fleet, now.relaxed))
    for at in blocks(fleet.n_units):
        now.anchor[at] = fma(share, now.difference[at], now.anchor[at])
    return anchor_cost + share * (relaxed_cost - anchor_cost)


@compiled
def _bound_node(fleet: Fleet, demand: float, cutoff: float, precision: float) -> float:
    now = fleet.now
    for at in blocks(fleet.n_units):
        now.anchor[at] = clamp(now.best[at], now.low[at], now.high[at])
    anchor_cost = total_cost(fleet, now.anchor) if fleet.lossy else inf
    best = -inf
    for step in range(_ANCHOR_STEPS):
        bound = relax(fleet, demand, cutoff, precision)
        best = greater(bound, best)
        if not fleet.lossy or best >= cutoff or step == _ANCHOR_STEPS - 1:
            break
        anchor_cost = _move_anchor(fleet, demand, bound, anchor_cost, cutoff)
        if anchor_cost == inf:
            break
    return best


@inlined
def _marginal_excess(fleet: Fleet) -> float:
    """How much more the marginal unit costs than the relaxation charges for it."""
    unit, run, runs = fleet.marginal, fleet.marginal_run, fleet.runs
    if unit < 0:
        return 0.0
    power, under, over = fleet.now.relaxed[unit], runs.under_power[run], runs.over_power[run]
    piece = allowed_piece(fleet, unit, power)
    if piece < 0:
        return inf
    constants = fleet.pieces.constant
    shift = constants[fleet.units.first_piece[unit]] - constants[fleet.units.first_piece[runs.unit[run]]]
    chord = runs.under_cost[run] + (runs.over_cost[run] - runs.under_cost[run]) * (power - under) / (over - under)
    sag = fleet.price * loss_bend(fleet, unit, fleet.price) * (power - under) * (over - power)
    return piece_cost(fleet, piece, power) - shift - chord - sag


@compiled
def _choose_split(fleet: Fleet) -> tuple[int, float, float]:
    """The unit to split, the top of its lower part and the bottom of its upper part. The unit is -1 if none can be."""
    now, pieces, runs = fleet.now, fleet.pieces, fleet.runs
    chosen, worst = fleet.marginal, _marginal_excess(fleet)
    start, end, point = 0.0, 0.0, 0.0
    if chosen >= 0:
        under, over = runs.under_power[fleet.marginal_run], runs.over_power[fleet.marginal_run]
        start, end, point = lesser(under, over), greater(under, over), now.relaxed[chosen]
    for unit in range(fleet.n_units if fleet.lossy else 0):
        distance = now.relaxed[unit] - now.anchor[unit]
        error = abs(fleet.price) * (now.bend_down[unit] - now.bend_up[unit]) * distance * distance
        if error > worst and now.high[unit] - now.low[unit] > 1e3 * fleet.snap:
            chosen, worst, start, end = unit, error, now.low[unit], now.high[unit]
            point = clamp(now.anchor[unit] + 0.5 * distance, start + 0.1 * (end - start), end - 0.1 * (end - start))
    if chosen < 0:
        return chosen, 0.0, 0.0
    # A gap between pieces is the better place: it takes a zone or a jump out of both parts.
    nearest, gap_after = inf, -1
    for piece in range(piece_from(fleet, chosen, start), piece_from(fleet, chosen, end)):
        distance = greater(pieces.high[piece] - point, point - pieces.low[piece + 1])
        if distance < nearest:
            nearest, gap_after = distance, piece
    if gap_after >= 0:
        return chosen, pieces.high[gap_after], pieces.low[gap_after + 1]
    return chosen if now.low[chosen] < point < now.high[chosen] else -1, point, point


@inlined
def _allowed_gap(fleet: Fleet, tree: Tree) -> float:
    return 0.999 * tree.gap * greater(abs(fleet.best_cost), tree.least_scale)


@inlined
def _expand(fleet: Fleet, tree: Tree, node: int) -> None:
    now = fleet.now
    bound, allowed = tree.nodes.bound[node], _allowed_gap(fleet, tree)
    if bound < fleet.best_cost - allowed:
        demand = _load_box(fleet, tree, node)
        if demand == inf:
            return
        fleet.price = tree.nodes.price[node]
        bound = greater(_bound_node(fleet, demand, fleet.best_cost - allowed, 0.02 * allowed), bound)
    if bound >= fleet.best_cost - allowed:
        close_node(tree, bound)
        return
    price = fleet.price
    unit, below, above = _choose_split(fleet)
    if fleet.lossy or bound + _marginal_excess(fleet) < fleet.best_cost:
        copy(now.relaxed, now.power)
        take_up_slack(fleet, now.power, demand)
        offer(fleet, demand, fleet.best_cost + (fleet.best_cost - bound if fleet.lossy else allowed))
    if unit < 0 or bound >= fleet.best_cost - _allowed_gap(fleet, tree):
        close_node(tree, bound)
        return
    add_node(tree, node, bound, price, unit, -inf, below)
    add_node(tree, node, bound, price, unit, above, inf)


@inlined
def _plant(fleet: Fleet, tree: Tree) -> int:
    """Find a first dispatch, and open the root."""
    now = fleet.now
    for at in blocks(fleet.n_units):
        now.power[at] = 0.5 * (fleet.units.lower[at] + fleet.units.upper[at])
    status = repair(fleet, tree.demand, 0.0)
    if status > REPAIRED:
        return status
    # Normally the balance is exact. Only a demand that needs the model's tolerance gets it.
    mismatch = abs(delivered(fleet, now.power) - tree.demand)
    tree.demand_slack = REACH_TOLERANCE if mismatch > 16.0 * fleet.balance_noise else 16.0 * fleet.balance_noise
    copy(now.power, now.best)
    fleet.best_cost = total_cost(fleet, now.best)
    offer(fleet, tree.demand, inf)
    add_node(tree, -1, -inf, fleet.price, 0, -inf, inf)
    return PAUSED


@kernel(float64[::1], float64[::1], float64)
def search(workspace: np.ndarray, nodes: np.ndarray, allowance: float) -> int:
    """Start or resume the search, for about `allowance` of effort. Leaves the best bound in `tree.lower_bound`."""
    fleet, tree = open_fleet(workspace), open_tree(nodes)
    fleet.effort, fleet.allowance = 0.0, inf
    copy(fleet.units.loss_below, fleet.now.bend_up)
    copy(fleet.units.loss_above, fleet.now.bend_down)
    status = PAUSED if tree.expanded else _plant(fleet, tree)
    while status == PAUSED and not interrupted(fleet) and (fleet.effort < allowance or not tree.expanded):
        if needs_room(tree):
            status = NEEDS_ROOM
        elif lowest_bound(tree) >= fleet.best_cost - _allowed_gap(fleet, tree):
            status = FINISHED
        else:
            tree.expanded += 1
            _expand(fleet, tree, take_node(tree))
    tree.lower_bound = lesser(lesser(lowest_bound(tree), tree.closed_bound), fleet.best_cost)
    return status
