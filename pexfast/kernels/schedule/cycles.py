"""Exchanges across consecutive periods, where ramps stall the exchanges within one: negative-cycle cancelling.

Put a vertex between each two periods. Raising a unit in periods s to t is an edge from the vertex before s to the
vertex after t, and lowering it there is an edge back. An edge costs the sum of the unit's slopes, and exists if the
ramps at both of its ends have room. A cycle crosses each period as often forwards as backwards, so it keeps every
balance. A negative cycle is thus a way down, and without losses a schedule that has none is a local minimum.
Bellman-Ford finds them, for all units at once.

With losses a cycle leaves a little imbalance. The slopes price it, one unit takes it up, and the gain is verified.
"""

from math import inf, nan

from ..machine.columns import copy, fill
from ..machine.compiling import compiled, inlined, routine
from ..machine.lanes import LANES, bits, greater, least, lesser, lowest_bit, splat, where
from ..machine.packed import Column, Contents, Packed, Table
from ..machine.spans import Floats, Ints, block_at, blocks
from ..model.progress import Progress, interrupted
from .edges import Cells, ramp_room, set_edge_costs
from .moves import extrapolate, follow
from .tables import EXTENDED, TIGHT, Horizon, Schedule, cells, row, rows

_EQUAL_SLOPES = 1e-7  # relative: each edge costs this much more, so that rounding makes no negative cycle
_MOST_PASSES = 100  # of Bellman-Ford, in one search
_TREND_ROUNDS = 4  # between extrapolations; over fewer, the zigzag hides the trend
_GROUP = 4 * LANES  # units in the first search: a larger group has more cycles, but yields no more in one search


class Vertices(Table):
    distance: Floats
    source: Ints  # the vertex from which the best edge comes, or -1 ...
    unit: Ints  # ... and its unit
    walk: Ints
    spent: Ints  # whether the period after it has moved since its edge costs were set


class Scratch(Packed):
    rounds: int
    in_doubt: int  # whether the last round may have missed a way down
    carried: Column  # the shortest way that reaches this period along each unit
    entered: Column  # the vertex at which it joined the unit
    searched: Column  # the size of the largest group that has had no cycle since this unit last moved
    cells: Cells
    vertices: Vertices

    @classmethod
    def plan(cls, model: Horizon) -> Contents:
        return {"cells": cells(model), "vertices": model.n_periods + 1}


@inlined
def reset(model: Horizon, schedule: Schedule, scratch: Scratch) -> None:
    """Before the first round."""
    fill(rows(model, scratch.cells.costed_at, schedule.first, schedule.end), nan)  # equal to no output
    copy(
        rows(model, schedule.power, schedule.first, schedule.end),
        rows(model, scratch.cells.earlier, schedule.first, schedule.end),
    )
    scratch.rounds = 0
    scratch.in_doubt = 0


@inlined
def _has_moved(model: Horizon, schedule: Schedule, scratch: Scratch, period: int) -> bool:
    """Since its edge costs were set. With losses a move changes every unit's slope."""
    power = row(model, schedule.power, period)
    costed_at = row(model, scratch.cells.costed_at, period)
    moves = splat(0.0)
    for at in blocks(model.n_units):
        moved = where(power[at] == costed_at[at], float(model.lossy), 1.0)
        scratch.searched[at] = where(moved > 0.0, 0.0, scratch.searched[at])
        costed_at[at] = power[at]
        moves = moves + moved
    return bits(moves > 0.0) != 0


@compiled
def _set_all_edge_costs(model: Horizon, schedule: Schedule, scratch: Scratch) -> None:
    for period in range(schedule.first, schedule.end):
        if _has_moved(model, schedule, scratch, period):
            set_edge_costs(model, schedule, scratch.cells, period)


@compiled
def _relax(
    model: Horizon, schedule: Schedule, scratch: Scratch, group: tuple[int, int], forwards: bool, threshold: float
) -> bool:
    """Try all raising edges, or all lowering ones. Returns whether a distance fell."""
    low, high = group
    vertices = scratch.vertices
    slopes = scratch.cells.rise if forwards else scratch.cells.fall
    fell = False
    for unit in range(low, high, LANES):
        scratch.carried[block_at(unit)] = inf
    for count in range(schedule.end - schedule.first + 1):
        vertex = schedule.first + count if forwards else schedule.end - count
        distance = vertices.distance[vertex]
        shortest = splat(inf)
        for unit in range(low, high, LANES):
            at = block_at(unit)
            shortest = lesser(
                where(ramp_room(model, schedule, vertex, at)[1] > TIGHT, scratch.carried[at], inf), shortest
            )
        if bits(shortest < distance - threshold):
            distance = least(shortest)
            fell = True
            for unit in range(low, high, LANES):
                at = block_at(unit)
                found = bits((ramp_room(model, schedule, vertex, at)[1] > TIGHT) & (scratch.carried[at] == distance))
                if found:
                    vertices.unit[vertex] = unit + lowest_bit(found)
            vertices.distance[vertex] = distance
            vertices.source[vertex] = int(scratch.entered[vertices.unit[vertex]])
        if count == schedule.end - schedule.first:
            break
        for unit in range(low, high, LANES):
            at = block_at(unit)
            joins = (ramp_room(model, schedule, vertex, at)[0] > TIGHT) & (scratch.carried[at] >= distance + threshold)
            scratch.entered[at] = where(joins, vertex, scratch.entered[at])
            scratch.carried[at] = (
                where(joins, distance + threshold, scratch.carried[at])
                + row(model, slopes, vertex if forwards else vertex - 1)[at]
            )
    return fell


@inlined
def _cancel(model: Horizon, schedule: Schedule, scratch: Scratch, start: int, enough: float) -> float:
    """Move along the cycle through this vertex. Returns the gain."""
    vertices = scratch.vertices
    table = scratch.cells
    vertex = start
    first = start
    end = start
    spent = 0
    while vertex != start or first == end:
        source = vertices.source[vertex]
        for period in range(lesser(source, vertex), greater(source, vertex)):
            row(model, table.direction, period)[vertices.unit[vertex]] += 1.0 if source < vertex else -1.0
            spent |= vertices.spent[period]
        vertex = source
        first = lesser(source, first)
        end = greater(source, end)
    gain, is_blocked = follow(model, schedule, table, first, end, 0.0 if spent else inf)
    if gain > 0.0:
        for period in range(first, end):
            vertices.spent[period] = 1
    if gain <= enough and not spent:  # it would be found again and again, so one edge is closed for this round
        may_hide_others = is_blocked or not model.lossy  # with losses, most such cycles only seemed to gain
        scratch.in_doubt |= int(may_hide_others)
        source = vertices.source[start]
        unit = vertices.unit[start]
        row(model, table.rise if source < start else table.fall, lesser(source, start))[unit] = inf
        if may_hide_others:
            row(model, table.costed_at, lesser(source, start))[unit] = nan  # so that the next round opens it again
    return gain


@inlined
def _cancel_all(model: Horizon, schedule: Schedule, scratch: Scratch, enough: float) -> tuple[float, bool]:
    """Follow the best edges back from each vertex, to find the cycles among them. Returns the gain, and if any were."""
    vertices = scratch.vertices
    gain = 0.0
    found = False
    for vertex in range(schedule.first, schedule.end + 1):
        vertices.walk[vertex] = -1
    for start in range(schedule.first, schedule.end + 1):
        vertex = start
        while vertex >= 0 and vertices.walk[vertex] < 0:
            vertices.walk[vertex] = start
            vertex = vertices.source[vertex]
        if vertex >= 0 and vertices.walk[vertex] == start:
            gain = gain + _cancel(model, schedule, scratch, vertex, enough)
            found = True
    return gain, found


@inlined
def _start_search(schedule: Schedule, vertices: Vertices) -> None:
    for vertex in range(schedule.first, schedule.end + 1):
        vertices.distance[vertex] = 0.0
        vertices.source[vertex] = -1
        vertices.spent[vertex] = 0


@compiled
def _exchange_in_group(
    model: Horizon, schedule: Schedule, scratch: Scratch, progress: Progress, group: tuple[int, int], enough: float
) -> float:
    vertices = scratch.vertices
    periods = schedule.end - schedule.first
    size = group[1] - group[0]
    searched = splat(inf)
    for unit in range(group[0], group[1], LANES):
        searched = lesser(scratch.searched[block_at(unit)], searched)
    if least(searched) >= size:
        return 0.0
    _start_search(schedule, vertices)
    gain = 0.0
    threshold = _EQUAL_SLOPES * (abs(model.typical_price) + model.price_spread) + model.slope_noise
    is_whole_fleet = size == model.n_units
    is_settled = False
    scratch.in_doubt = 0
    for _ in range(_MOST_PASSES if is_whole_fleet else lesser(periods, 24) + 1):
        progress.effort += 3.0 * periods * model.iteration_effort * size / model.n_units
        rose = _relax(model, schedule, scratch, group, True, threshold)
        is_settled = not (_relax(model, schedule, scratch, group, False, threshold) or rose)
        if is_settled or interrupted(progress):
            break
        more, found = _cancel_all(model, schedule, scratch, enough)
        gain += more
        if gain > enough:
            return gain
        if found:
            _start_search(schedule, vertices)
    scratch.in_doubt |= int(not is_settled)
    if not (is_whole_fleet and scratch.in_doubt):
        for unit in range(group[0], group[1], LANES):
            scratch.searched[block_at(unit)] = size
    return gain


@routine(*EXTENDED)
def exchange_across_periods(
    model: Horizon, schedule: Schedule, scratch: Scratch, progress: Progress, enough: float
) -> float:
    """One round of negative cycles, which looks on until it has gained more than `enough`. Returns the gain.

    A search finds only a few cycles, however many units it covers. So small groups go first, then ever larger ones.
    """
    scratch.rounds = scratch.rounds + 1
    extrapolated = 0.0
    if scratch.rounds % _TREND_ROUNDS == 0:
        _set_all_edge_costs(model, schedule, scratch)
        extrapolated = extrapolate(model, schedule, scratch.cells)
    _set_all_edge_costs(model, schedule, scratch)
    gain = 0.0
    size = 0
    while gain <= enough and size < model.n_units:
        size = greater(16 * size, _GROUP)
        for first in range(0, model.n_units, size):
            gain += _exchange_in_group(
                model, schedule, scratch, progress, (first, lesser(first + size, model.n_units)), enough
            )
    return gain + extrapolated
