"""Branch and bound on a block of periods.

The mix of paths that gives a node's bound keeps the ramps and the balances. The node is split on the output whose mean
costs most above the mix, or whose losses are modelled worst.
"""

from math import inf
from typing import Any

import numpy as np
from numba import float64

from ..machine.compiling import compiled, inlined, kernel, opener, reads
from ..machine.lanes import clamp, greater, lesser
from ..machine.packed import Packed, Table, padded
from ..machine.spans import Floats, Ints
from ..machine.views import READ_ONLY
from ..model.balance import copy, delivered
from ..model.progress import Progress, interrupted
from ..schedule.horizon import Horizon, row, rows
from ..search.tree import (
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
from . import pricing
from .paths import Lattice
from .pricing import Block, cell_of, members, node_of

_ROOT_SHARE, _NODE_SHARE = 1e-3, 0.05
_USED = 1e-9  # share of a path


class Mix(Table):
    """Each output, over the paths of the mix."""

    mean: Floats
    cost: Floats
    lowest: Ints  # node
    highest: Ints
    shares: Floats


class Work(Packed):
    run: Progress
    mix: Mix
    dual: pricing.Scratch

    @classmethod
    def plan(cls, sizes: Any) -> dict[str, Any]:
        return {"mix": sizes.periods * padded(sizes.n_units)}


_open_model, _open_lattice = opener(Horizon, READ_ONLY), opener(Lattice, READ_ONLY)
_open_work, _open_block = opener(Work), opener(Block)


@compiled
def _load_box(model: Horizon, lattice: Lattice, block: Block, cells: pricing.Cells, tree: Tree, node: int) -> bool:
    """False if it is empty."""
    spans, nodes, stride = lattice.spans, tree.nodes, model.units.lower.size
    for unit in range(model.n_units):
        for period in range(block.periods):
            cell, time = cell_of(model, period, unit), block.first + period
            cells.low[cell] = greater(spans.first_low[unit] - time * spans.down[unit], 0)
            cells.high[cell] = lesser(spans.first_high[unit] + time * spans.up[unit], spans.count[unit] - 1)
    while nodes.parent[node] >= 0:
        cell = nodes.unit[node]
        cells.low[cell] = greater(cells.low[cell], int(nodes.low[node]))
        cells.high[cell] = lesser(cells.high[cell], int(nodes.high[node]))
        node = nodes.parent[node]
    for unit in range(model.n_units):
        up, down = spans.up[unit], spans.down[unit]
        for cell in range(unit + stride, block.periods * stride, stride):
            cells.low[cell] = greater(cells.low[cell], cells.low[cell - stride] - down)
            cells.high[cell] = lesser(cells.high[cell], cells.high[cell - stride] + up)
        for cell in range(cell_of(model, block.periods - 1, unit), -1, -stride):
            if cells.low[cell] > cells.high[cell]:
                return False
            if cell >= stride:
                cells.low[cell - stride] = greater(cells.low[cell - stride], cells.low[cell] - up)
                cells.high[cell - stride] = lesser(cells.high[cell - stride], cells.high[cell] + down)
    return True


@compiled
def _node_cost(lattice: Lattice, block: Block, period: int, node: int) -> float:
    cost = lattice.nodes.cost[node] + (block.entry[node] if period == 0 and block.entry.size else 0.0)
    return cost + (block.leave[node] if period == block.periods - 1 and block.leave.size else 0.0)


@inlined
def _blend(model: Horizon, lattice: Lattice, block: Block, work: Work, is_root: bool) -> None:
    mix, dual, master = work.mix, work.dual, work.dual.master
    for cell in range(block.periods * model.units.lower.size):
        mix.mean[cell], mix.cost[cell], mix.shares[cell] = 0.0, 0.0, 0.0
        mix.lowest[cell], mix.highest[cell] = lattice.most_nodes, 0
    for at in range(master.n_rows):
        column, share = master.rows.basic[at], master.rows.level[at]
        group = master.columns.group[column]
        count = members(model, dual, group) if column >= 2 * master.n_balances and share > _USED else 0
        for member in range(count):
            unit = model.units.ranking[group * dual.group_size + member]
            for period in range(block.periods):
                cell, own = cell_of(model, period, unit), node_of(dual, block, column, member, period)
                node = lattice.spans.start[unit] + own
                if is_root and mix.shares[cell] * count <= member + 0.5:  # like units are shared out among the paths
                    block.start[cell] = lattice.nodes.power[node]
                mix.shares[cell] += share
                mix.mean[cell] += share * lattice.nodes.power[node]
                mix.cost[cell] += share * _node_cost(lattice, block, period, node)
                mix.lowest[cell], mix.highest[cell] = lesser(own, mix.lowest[cell]), greater(own, mix.highest[cell])


@compiled
def _node_below(lattice: Lattice, start: int, low: int, high: int, power: float) -> int:
    """The last of a unit's nodes from `low` to `high` − 1 that is not above `power`."""
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if lattice.nodes.power[start + middle] <= power else (low, middle)
    return low


@inlined
def _choose_split(model: Horizon, lattice: Lattice, block: Block, work: Work) -> tuple[int, int, float]:
    """The cell to split, or -1; the node at which to; and about what the mean of the mix costs."""
    mix, cells, power, prices = work.mix, work.dual.cells, lattice.nodes.power, work.dual.balances.best
    chosen, place, worst, cost = -1, 0, 0.0, 0.0
    for period in range(block.periods):
        price = abs(prices[period] - (prices[block.periods + period] if model.lossy else 0.0))
        price += 0.1 * model.price_spread
        missing = model.demand[block.first + period] - delivered(model, row(model, mix.mean, period))
        cost += block.wariness * price * abs(missing)
        for unit in range(model.n_units):
            cell, start = cell_of(model, period, unit), lattice.spans.start[unit]
            low, high, mean, excess = mix.lowest[cell], mix.highest[cell], mix.mean[cell], 0.0
            if high - low > 1:
                node = _node_below(lattice, start, low, high, mean)
                share = clamp(
                    (mean - power[start + node]) / (power[start + node + 1] - power[start + node]), 1e-12, 1 - 1e-12
                )
                left, right = (
                    _node_cost(lattice, block, period, start + node),
                    _node_cost(lattice, block, period, start + node + 1),
                )
                excess = (1.0 - share) * left + share * right - mix.cost[cell]
                node += right == inf or (share > 0.5 and left < inf)
                if excess > worst:
                    chosen, place, worst = cell, clamp(node, low + 1, high - 1), excess
            cost += mix.cost[cell] + excess
            low, high, distance = cells.low[cell], cells.high[cell], mean - cells.anchor[cell]
            error = 0.5 * price * (model.units.loss_above[unit] - model.units.loss_below[unit]) * distance * distance
            if error > worst and high - low > 1:
                chosen, worst = cell, error
                place = clamp(_node_below(lattice, start, low, high, mean - 0.25 * distance), low + 1, high - 1)
    return chosen, place, cost


@inlined
def _expand(model: Horizon, lattice: Lattice, block: Block, work: Work, tree: Tree, node: int) -> None:
    bound, cutoff, is_root = tree.nodes.bound[node], block.ceiling - block.precision, tree.nodes.parent[node] < 0
    if not _load_box(model, lattice, block, work.dual.cells, tree, node):
        return
    found = pricing.bound(model, lattice, block, work.dual, work.run, cutoff, _ROOT_SHARE if is_root else _NODE_SHARE)
    bound = greater(found, bound)
    for at in range(work.dual.master.n_balances if is_root and abs(found) < inf else 0):
        block.prices[at] = work.dual.balances.best[at]
    if bound >= cutoff:
        close_node(tree, bound)
        return
    _blend(model, lattice, block, work, is_root)
    cell, place, cost = _choose_split(model, lattice, block, work)
    if cost < block.ceiling:
        block.ceiling, block.improved = cost, 1
        copy(rows(model, work.mix.mean, 0, block.periods), rows(model, block.guide, 0, block.periods))
    if cell < 0 or bound >= block.ceiling - block.precision:
        close_node(tree, bound)
        return
    add_node(tree, node, bound, (0.0, 0.0), cell, 0.0, float(place))
    add_node(tree, node, bound, (0.0, 0.0), cell, float(place), float(lattice.most_nodes))


@kernel(reads(float64, 1), reads(float64, 1), float64[::1], float64[::1], float64[::1], float64)
def bound_block(
    tables: np.ndarray, grid: np.ndarray, workspace: np.ndarray, state: np.ndarray, nodes: np.ndarray, allowance: float
) -> int:
    """Start or resume, for at least one node and about `allowance` of effort. Leaves `tree.lower_bound`."""
    model, lattice, work = _open_model(tables), _open_lattice(grid), _open_work(workspace)
    block, tree, run, status = _open_block(state), open_tree(nodes), work.run, PAUSED
    run.effort, run.allowance = 0.0, inf
    if not tree.expanded:
        add_node(tree, -1, -inf, (0.0, 0.0), 0, 0.0, 0.0)
    while status == PAUSED and run.effort <= allowance and not (interrupted(run) and tree.expanded):
        if needs_room(tree):
            status = NEEDS_ROOM
        elif lowest_bound(tree) >= block.ceiling - block.precision:
            status = FINISHED
        else:
            tree.expanded += 1
            _expand(model, lattice, block, work, tree, take_node(tree))
    tree.lower_bound = lesser(lowest_bound(tree), tree.closed_bound)
    return status
