"""The global optimum, by branch and bound on the units' intervals.

A node's bound comes from relaxation.py, which leaves one marginal unit between two best responses; the node is split
on that unit. With losses, Frank-Wolfe steps first move the anchor towards the relaxed optimum, and the split may go to
the unit whose losses are modelled worst.

A node stores only its one change to its parent's box. Open nodes wait in a heap, lowest bound first. When the pool is
nearly full, new nodes go on a stack instead and are freed as they are finished, so memory is bounded.
"""

from math import inf

from ..descent.repair import open_box
from ..machine.compiling import compiled, inlined, only_with
from ..machine.lanes import clamp, fma, greater, lesser
from ..machine.packed import Column, Packed
from ..machine.spans import Floats, blocks
from ..model.balance import copy, delivered, quadratic_form
from ..model.evaluate import total_cost, total_emission
from ..model.position import piece_from
from ..model.progress import Progress, interrupted
from ..model.state import State
from ..model.tables import UNRELATED, Model
from . import levy
from .incumbent import Incumbent, balance_by_one, offer
from .relaxation import Relaxation, loss_bend
from .tree import FINISHED, NEEDS_ROOM, PAUSED, Tree, add_node, close_node, lowest_bound, needs_room, take_node

_ANCHOR_STEPS = 12
_LOOSE = 0.1  # a bound is first sought to this share of its distance from the cutoff


class Scratch(Packed):
    best: Incumbent
    dual: Relaxation
    levy: levy.Scratch
    difference: Column  # the relaxed dispatch less the anchor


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


@only_with("cap", otherwise=lambda model, own, run: 0.0)
def _anchor_levy(model: Model, own: Scratch, run: Progress) -> float:
    return own.levy.levy * (total_emission(model, own.dual.anchor) - run.cap)


@compiled
def _bound_node(
    model: Model, own: Scratch, run: Progress, demand: float, cutoff: float, precision: float, share: float
) -> float:
    dual = own.dual
    for at in blocks(model.n_units):
        dual.anchor[at] = clamp(own.best.power[at], dual.low[at], dual.high[at])
    best, anchor_cost = -inf, 0.0
    for step in range(_ANCHOR_STEPS):
        bound = levy.relax(model, dual, own.levy, run, demand, cutoff, precision, share)
        best = greater(bound, best)
        if not model.lossy or best >= cutoff or step == _ANCHOR_STEPS - 1:
            break
        if not step:
            anchor_cost = total_cost(model, dual.anchor) + _anchor_levy(model, own, run)
        anchor_cost = _move_anchor(model, dual, own.difference, demand, bound, anchor_cost, cutoff)
        if anchor_cost == inf:
            break
    return best


@compiled
def _choose_split(model: Model, dual: Relaxation, negligible: float) -> tuple[int, float, float]:
    """The unit to split, the top of its lower part and the bottom of its upper part. -1 if none is worth it."""
    pieces, chosen, worst = (
        model.pieces,
        dual.marginal if dual.excess > negligible else -1,
        greater(dual.excess, negligible),
    )
    start, end, point = dual.under, dual.over, dual.relaxed[greater(chosen, 0)]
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
def _expand(model: Model, now: State, own: Scratch, run: Progress, tree: Tree, node: int) -> None:
    dual, best, nodes, step = own.dual, own.best, tree.nodes, own.best.descent.local.sweep.levelling
    bound, allowed, known = nodes.bound[node], _allowed_gap(best, tree), best.cost
    if bound >= known - allowed:
        close_node(tree, bound)
        return
    demand = _load_box(model, dual, run, tree, node)
    if demand == inf:
        return
    dual.price, own.levy.levy = nodes.price[node], nodes.levy[node]
    for share in (_LOOSE, 0.0):  # a node that cannot be split must not be closed on a loose bound
        bound = greater(_bound_node(model, own, run, demand, known - allowed, 0.02 * allowed, share), bound)
        if bound >= known - allowed:
            close_node(tree, bound)
            return
        unit, below, above = _choose_split(model, dual, 1e-3 * allowed)
        if unit >= 0:
            break
    if model.lossy or bound + dual.excess < known:
        copy(dual.relaxed, now.power)
        balance_by_one(model, best, now.power, demand)
        step.price, step.levy = dual.price, own.levy.levy
        offer(model, now, best, run, demand, known + (known - bound if model.lossy or model.with_cap else allowed))
    if bound >= best.cost - _allowed_gap(best, tree) or (unit < 0 and best.cost > known - 0.02 * allowed):
        close_node(tree, bound)
        return
    # With nothing to split, the bound was only sought too loosely for the new incumbent.
    add_node(tree, node, bound, (dual.price, own.levy.levy), greater(unit, 0), -inf, below if unit >= 0 else inf)
    if unit >= 0:
        add_node(tree, node, bound, (dual.price, own.levy.levy), unit, above, inf)


@inlined
def plant(model: Model, own: Scratch, tree: Tree) -> None:
    """Open the root, at the prices of the last descent."""
    step = own.best.descent.local.sweep.levelling
    copy(own.best.power, own.dual.relaxed)
    add_node(tree, -1, -inf, (step.price, step.levy), 0, -inf, inf)


@compiled
def branch(model: Model, now: State, own: Scratch, run: Progress, tree: Tree, effort: float, most_nodes: int) -> int:
    """Search until the effort or the count of nodes reaches these. Leaves the best bound in `tree.lower_bound`."""
    best, status = own.best, PAUSED
    copy(model.units.loss_below, own.dual.bend_up)
    copy(model.units.loss_above, own.dual.bend_down)
    while status == PAUSED and not interrupted(run) and (run.effort < effort or not tree.expanded):
        if needs_room(tree) or tree.expanded >= most_nodes:
            status = NEEDS_ROOM
        elif lowest_bound(tree) >= best.cost - _allowed_gap(best, tree):
            status = FINISHED
        else:
            tree.expanded += 1
            _expand(model, now, own, run, tree, take_node(tree))
    tree.lower_bound = lesser(lesser(lowest_bound(tree), tree.closed_bound), best.cost)
    return status
