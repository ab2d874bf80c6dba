"""The Lagrangian bound on a block of periods, in a box of lattice nodes.

    bound = max over λ of  Σ_units min over paths (cost − λ·delivered) + λ·demand

Any prices give a bound. Column generation in a trust region finds the best. With losses a period has two balances, each
with a price of at least 0: that an overestimate of the supply meets the demand, and that an underestimate does not pass
it. Both put a diagonal matrix for B around an anchor, as kernels/search/relaxation.py does.
"""

from math import inf
from typing import Any

from ..machine.compiling import compiled, inlined
from ..machine.lanes import clamp, greater, lesser, where
from ..machine.packed import Packed, Table, padded
from ..machine.spans import Floats, Ints, blocks
from ..model.balance import delivered, weight_at
from ..model.progress import Progress, interrupted
from ..schedule.horizon import Horizon, row
from . import master as lp
from . import paths
from .paths import Lattice

_MOST_ROUNDS = 400
_IDLE = 1e-7  # MW bought or sold
_ROUNDING = 4e-15


class Block(Packed):
    """Some periods, cut loose from the others."""

    first: int
    periods: int
    ceiling: float  # the block is known to cost no more than about this
    precision: float
    wariness: float  # of a mix that misses a balance: times the price
    improved: int  # whether `guide` has changed
    prices: Floats  # where each search for them starts
    entry: Floats  # tolls that stand for the ramps across the cuts
    leave: Floats
    guide: Floats  # the best schedule known
    start: Floats  # from the root: each unit on one of its paths


class Cells(Table):
    low: Ints  # the box
    high: Ints
    anchor: Floats
    weight: Floats


class Balances(Table):
    need: Floats
    price: Floats
    best: Floats


class Scratch(Packed):
    n_groups: int
    group_size: int
    cells: Cells
    balances: Balances
    nodes: Ints  # of each column's paths
    master: lp.Master
    paths: paths.Scratch

    @classmethod
    def plan(cls, sizes: Any) -> dict[str, Any]:
        return {
            "n_groups": sizes.groups,
            "group_size": sizes.group_size,
            "cells": sizes.periods * padded(sizes.n_units),
            "balances": sizes.balances,
            "nodes": padded(sizes.columns) * sizes.group_size * sizes.periods,
        }


@inlined
def cell_of(model: Horizon, period: int, unit: int) -> int:
    return period * model.units.lower.size + unit


@inlined
def node_of(own: Scratch, block: Block, column: int, member: int, period: int) -> int:
    return own.nodes[(column * own.group_size + member) * block.periods + period]


@inlined
def members(model: Horizon, own: Scratch, group: int) -> int:
    return lesser(own.group_size, model.n_units - group * own.group_size)


@inlined
def _linearise(model: Horizon, lattice: Lattice, block: Block, own: Scratch) -> None:
    cells, units, periods, over, under = own.cells, model.units, block.periods, 0.0, 0.0
    for unit in range(model.n_units):
        start, widest = lattice.spans.start[unit], lattice.spans.widest[unit]
        over += 0.25 * widest * widest * greater(units.loss_below[unit], 0.0)  # a parabola's rise above its chord
        under += 0.25 * widest * widest * greater(-units.loss_above[unit], 0.0)
        for period in range(periods):
            cell = cell_of(model, period, unit)
            low, high = lattice.nodes.power[start + cells.low[cell]], lattice.nodes.power[start + cells.high[cell]]
            cells.anchor[cell], cells.weight[cell] = clamp(block.guide[cell], low, high), 1.0
    for period in range(periods):
        anchor = row(model, cells.anchor, period)
        need = model.demand[block.first + period] - delivered(model, anchor)
        own.balances.need[period] = need - over
        if model.lossy:
            own.balances.need[periods + period] = -need - under
            for at in blocks(model.n_units):
                row(model, cells.weight, period)[at] = weight_at(model, anchor, at)


@compiled
def _respond(model: Horizon, lattice: Lattice, block: Block, own: Scratch, run: Progress, group: int) -> float:
    """Add the group's cheapest paths at the prices as a column. Returns their cost less their worth."""
    cells, terms, prices, periods = own.cells, own.paths.terms, own.balances.price, block.periods
    column, value, effort = lp.new_column(own.master, group), 0.0, 0
    entries, cost = lp.entries(own.master, column), 0.0
    for member in range(members(model, own, group)):
        unit = model.units.ranking[group * own.group_size + member]
        start, below, above = lattice.spans.start[unit], model.units.loss_below[unit], model.units.loss_above[unit]
        for period in range(periods):
            cell, price = cell_of(model, period, unit), prices[period]
            counter = prices[periods + period] if model.lossy else 0.0
            terms.low[period], terms.high[period] = cells.low[cell], cells.high[cell]
            terms.anchor[period], terms.slope[period] = cells.anchor[cell], (counter - price) * cells.weight[cell]
            terms.bend[period] = price * below - counter * above
            effort += 40 + cells.high[cell] - cells.low[cell]
        value += paths.cheapest_path(lattice, own.paths, unit, periods, block.entry, block.leave)
        cost += block.entry[start + terms.path[0]] if block.entry.size else 0.0
        cost += block.leave[start + terms.path[periods - 1]] if block.leave.size else 0.0
        for period in range(periods):
            node, weight = start + terms.path[period], cells.weight[cell_of(model, period, unit)]
            distance = lattice.nodes.power[node] - terms.anchor[period]
            own.nodes[(column * own.group_size + member) * periods + period] = terms.path[period]
            cost += lattice.nodes.cost[node]
            entries[period] += (weight - below * distance) * distance
            if model.lossy:
                entries[periods + period] -= (weight - above * distance) * distance
    own.master.columns.cost[column] = cost
    run.effort += 1.5 * effort
    return value


@inlined
def _is_held(own: Scratch) -> bool:
    """Whether the mix needs power that is bought or sold, other than at no price."""
    master, held = own.master, False
    for at in range(master.n_rows):
        column = master.rows.basic[at]
        held |= column < 2 * master.n_balances and master.rows.level[at] > _IDLE and master.columns.cost[column] != 0.0
    return held


@compiled
def bound(
    model: Horizon, lattice: Lattice, block: Block, own: Scratch, run: Progress, cutoff: float, share: float
) -> float:
    """To within this share of what is left to `cutoff`. Leaves the prices in `balances.best`, and the mix."""
    master, balances, count = own.master, own.balances, block.periods * (1 + model.lossy)
    _linearise(model, lattice, block, own)
    lp.reset(master, count, own.n_groups)
    for at in range(count):
        master.rows.level[at], balances.price[at] = balances.need[at], block.prices[at]
    best, promised, radius, held = -inf, inf, 0.1 * model.price_spread, False
    for turn in range(_MOST_ROUNDS):
        value, size = 0.0, block.periods * model.cost_size
        for group in range(own.n_groups):
            value += _respond(model, lattice, block, own, run, group)
        for at in range(count):
            value += balances.price[at] * balances.need[at]
            size += abs(balances.price[at]) * (abs(model.most_demand) + abs(model.least_demand))
        value -= _ROUNDING * size
        if value > best:
            radius *= where(held and value - best > 0.5 * (promised - best), 2.0, 1.0)
            best = value
            for at in range(count):
                balances.best[at] = balances.price[at]
        if best >= cutoff:
            break
        if turn == 0:
            lp.first_basis(master)
        precision = greater(share * (cutoff - best), block.precision)
        for _ in range(30):
            for at in range(count):
                floor = balances.best[at] - radius
                master.columns.cost[2 * at] = balances.best[at] + radius
                master.columns.cost[2 * at + 1] = -(greater(floor, 0.0) if model.lossy else floor)
            promised, pivots = lp.optimise(master, 0.02 * precision / master.n_rows + _ROUNDING * size)
            run.effort += (1.0 + pivots) * (100.0 + 0.2 * master.width * (master.n_columns + 2 * master.n_rows))
            held = _is_held(own)
            if promised - best > precision or not held:
                break
            radius *= 4.0
        if not promised - best > precision or interrupted(run):
            break
        for at in range(count):
            balances.price[at] = greater(master.rows.dual[at], 0.0) if model.lossy else master.rows.dual[at]
    return best
