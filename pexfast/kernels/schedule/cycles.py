"""Exchanges across consecutive periods, where ramps stall the exchanges within one: negative-cycle cancelling.

Put a vertex between each two periods. Raising a unit in periods s to t is an edge from the vertex before s to the
vertex after t, and lowering it there is an edge back. An edge costs the sum of the unit's slopes, and exists if the
ramps at both of its ends have room. A cycle crosses each period as often forwards as backwards, so it keeps every
balance. A negative cycle is thus a way down, and without losses a schedule that has none is a local minimum.
Bellman-Ford finds them, for all units at once.

With losses a cycle leaves a little imbalance. The slopes price it, one unit takes it up, and the gain is verified.
"""

from math import inf, nan

from ..descent.sweep import rebalance
from ..machine.columns import copy, fill
from ..machine.compiling import compiled, inlined, routine
from ..machine.lanes import LANES, Real, bits, clamp, greater, least, lesser, lowest_bit, most, splat, total, where
from ..machine.packed import Column, Contents, Packed, Table
from ..machine.spans import Floats, Index, Ints, block_at, blocks
from ..model.balance import delivered
from ..model.curve import curvature_at
from ..model.position import locate, update_slopes_on_same_fuel
from ..model.progress import Progress, interrupted
from .horizon import (
    TIGHT,
    Horizon,
    Schedule,
    cells,
    cost_of,
    mark_stale,
    row,
    rows,
    set_window,
    store_period,
    take_period,
)

_EQUAL_SLOPES = 1e-7  # relative: each edge costs this much more, so that rounding makes no negative cycle
_HALVINGS = 8
_NO_MOVE = 1e-12  # MW
_TREND_ROUNDS = 4  # between extrapolations; over fewer, the zigzag hides the trend
_LONGEST_EXTRAPOLATION = 1000.0
_GROUP = 4 * LANES  # units in the first search: a larger group has more cycles, but yields no more in one search
_COST_ROUNDING = 1e-14


class Cells(Table):
    rise: Floats
    fall: Floats
    top: Floats  # the next knots
    bottom: Floats
    curvature: Floats
    direction: Floats  # zero between uses
    before: Floats
    earlier: Floats  # a few rounds ago
    costed_at: Floats  # the outputs at which the first five were taken


class Vertices(Table):
    distance: Floats
    source: Ints  # the vertex from which the best edge comes, or -1 ...
    unit: Ints  # ... and its unit
    walk: Ints
    spent: Ints  # whether the period after it has moved since its edge costs were set


class Scratch(Packed):
    rounds: int
    carried: Column  # the shortest way that reaches this period along each unit
    entered: Column  # the vertex at which it joined the unit
    searched: Column  # the size of the largest group that has had no cycle since this unit last moved
    cells: Cells
    vertices: Vertices

    @classmethod
    def plan(cls, model: Horizon) -> Contents:
        return {"cells": cells(model), "vertices": model.n_periods + 1}


@compiled
def _extreme_slopes(model: Horizon, schedule: Schedule, period: int) -> tuple[float, float]:
    """The lowest and the highest incremental cost among the units that can rise, and fall, in this period alone."""
    state = schedule.state
    cheapest = splat(inf)
    dearest = splat(-inf)
    set_window(model, schedule, period, True, True)
    for at in blocks(model.n_units):
        power = state.power[at]
        cheapest = lesser(
            where(state.window_high[at] - power > TIGHT, state.rise[at] * state.penalty_factor[at], inf), cheapest
        )
        dearest = greater(
            where(power - state.window_low[at] > TIGHT, state.fall[at] * state.penalty_factor[at], -inf), dearest
        )
    return least(cheapest), most(dearest)


@compiled
def _load_period(model: Horizon, schedule: Schedule, period: int, ramps: bool) -> None:
    state = schedule.state
    take_period(model, schedule, period, ramps)
    locate(model, state)
    update_slopes_on_same_fuel(model, state)


@inlined
def reset(model: Horizon, schedule: Schedule, scratch: Scratch) -> None:
    """Before the first round."""
    fill(rows(model, scratch.cells.costed_at, schedule.first, schedule.end), nan)  # equal to no output
    copy(
        rows(model, schedule.power, schedule.first, schedule.end),
        rows(model, scratch.cells.earlier, schedule.first, schedule.end),
    )
    scratch.rounds = 0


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


@inlined
def _set_edge_costs(model: Horizon, schedule: Schedule, scratch: Scratch, period: int) -> None:
    state = schedule.state
    active = schedule.state.active
    table = scratch.cells
    price = model.typical_price
    _load_period(model, schedule, period, False)
    if model.lossy:
        cheapest, dearest = _extreme_slopes(model, schedule, period)
        price = 0.5 * (cheapest + dearest) if cheapest - dearest < inf else clamp(price, dearest, cheapest)
    for at in blocks(model.n_units):
        power = state.power[at]
        worth = price * state.delivery_factor[at]
        top = lesser(state.knot_above[at], active.high[at])
        bottom = greater(state.knot_below[at], active.low[at])
        row(model, table.top, period)[at] = top
        row(model, table.bottom, period)[at] = bottom
        row(model, table.rise, period)[at] = where(top - power > TIGHT, state.rise[at] - worth, inf)
        row(model, table.fall, period)[at] = where(power - bottom > TIGHT, worth - state.fall[at], inf)
        row(model, table.curvature, period)[at] = curvature_at(active, at, power)


@compiled
def _set_all_edge_costs(model: Horizon, schedule: Schedule, scratch: Scratch) -> None:
    for period in range(schedule.first, schedule.end):
        if _has_moved(model, schedule, scratch, period):
            _set_edge_costs(model, schedule, scratch, period)


@inlined
def _ramp_room(model: Horizon, schedule: Schedule, vertex: int, at: Index) -> tuple[Real, Real]:
    """How much more the step across this vertex may rise, and fall."""
    after = row(model, schedule.power, lesser(vertex, model.n_periods - 1))[at]
    rise = after - row(model, schedule.power, greater(vertex - 1, 0))[at]
    beyond = 0.0 if 0 < vertex < model.n_periods else inf
    return model.ramp_up[at] - rise + beyond, model.ramp_down[at] + rise + beyond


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
                where(_ramp_room(model, schedule, vertex, at)[1] > TIGHT, scratch.carried[at], inf), shortest
            )
        if bits(shortest < distance - threshold):
            distance = least(shortest)
            fell = True
            for unit in range(low, high, LANES):
                at = block_at(unit)
                found = bits((_ramp_room(model, schedule, vertex, at)[1] > TIGHT) & (scratch.carried[at] == distance))
                if found:
                    vertices.unit[vertex] = unit + lowest_bit(found)
            vertices.distance[vertex] = distance
            vertices.source[vertex] = int(scratch.entered[vertices.unit[vertex]])
        if count == schedule.end - schedule.first:
            break
        for unit in range(low, high, LANES):
            at = block_at(unit)
            joins = (_ramp_room(model, schedule, vertex, at)[0] > TIGHT) & (scratch.carried[at] >= distance + threshold)
            scratch.entered[at] = where(joins, vertex, scratch.entered[at])
            scratch.carried[at] = (
                where(joins, distance + threshold, scratch.carried[at])
                + row(model, slopes, vertex if forwards else vertex - 1)[at]
            )
    return fell


@compiled
def _rebalance(model: Horizon, schedule: Schedule, period: int, supply: float) -> bool:
    """Let the unit that does it most cheaply restore the period's supply."""
    _load_period(model, schedule, period, True)
    restored = rebalance(model, schedule.state, supply - delivered(model, schedule.state.power))
    store_period(model, schedule, period)
    return restored


@inlined
def _step_size(model: Horizon, schedule: Schedule, table: Cells, first: int, end: int) -> float:
    """Newton's step along the direction, or as far as the knots and ramps allow."""
    room = splat(inf)
    slope = splat(0.0)
    curvature = splat(0.0)
    for at in blocks(model.n_units):
        earlier = splat(0.0)
        for period in range(first, end + 1):
            move = row(model, table.direction, period)[at] if period < end else splat(0.0)
            up, down = _ramp_room(model, schedule, period, at)
            turn = move - earlier
            room = lesser(where(turn > _NO_MOVE, up, where(turn < -_NO_MOVE, down, inf)) / abs(turn), room)
            earlier = move
            if bits(abs(move) > 0.0):
                power = row(model, schedule.power, period)[at]
                knot = where(move > 0.0, row(model, table.top, period)[at], row(model, table.bottom, period)[at])
                room = lesser(where(move == 0.0, inf, (knot - power) / move), room)
                way = where(move > 0.0, row(model, table.rise, period)[at], row(model, table.fall, period)[at])
                slope += where(move == 0.0, 0.0, abs(move) * way)
                curvature += move * move * row(model, table.curvature, period)[at]
    if not (total(slope) < 0.0 and least(room) < inf):
        return 0.0
    return lesser(-total(slope) / total(curvature), least(room)) if total(curvature) > 0.0 else least(room)


@inlined
def _advance(model: Horizon, schedule: Schedule, table: Cells, first: int, end: int, step: float) -> bool:
    for period in range(first, end):
        for at in blocks(model.n_units):
            move = row(model, table.direction, period)[at]
            power = row(model, table.before, period)[at]
            top = row(model, table.top, period)[at]
            bottom = row(model, table.bottom, period)[at]
            moved = power + step * move
            moved = where((move > 0.0) & (top - moved <= model.valve_tolerance), top, moved)
            row(model, schedule.power, period)[at] = where(
                (move < 0.0) & (moved - bottom <= model.valve_tolerance), bottom, moved
            )
    if model.lossy:
        for period in range(first, end):
            if not _rebalance(model, schedule, period, delivered(model, row(model, table.before, period))):
                return False
    return True


@compiled
def _follow(model: Horizon, schedule: Schedule, table: Cells, first: int, end: int, longest: float) -> float:
    """Move along the direction, and clear it. Returns the gain."""
    power = rows(model, schedule.power, first, end)
    before = rows(model, table.before, first, end)
    step = lesser(_step_size(model, schedule, table, first, end), longest)
    gain = 0.0
    if step > 0.0:
        cost = cost_of(model, schedule.power, first, end)
        copy(power, before)
        for _ in range(_HALVINGS):
            advanced = _advance(model, schedule, table, first, end, step)
            gain = cost - cost_of(model, schedule.power, first, end) if advanced else 0.0
            if gain > _COST_ROUNDING * abs(cost):
                mark_stale(schedule, first - 1, end + 1)
                break
            copy(before, power)
            step = 0.25 * step
            gain = 0.0
    fill(rows(model, table.direction, first, end), 0.0)
    return gain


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
    gain = _follow(model, schedule, table, first, end, 0.0 if spent else inf)
    if gain > 0.0:
        for period in range(first, end):
            vertices.spent[period] = 1
    if gain <= enough and not spent:  # it would be found again and again, so one edge is closed for this round
        source = vertices.source[start]
        unit = vertices.unit[start]
        row(model, table.rise if source < start else table.fall, lesser(source, start))[unit] = inf
    return gain


@inlined
def _extrapolate(model: Horizon, schedule: Schedule, table: Cells) -> float:
    """Cycles that share a convex unit may zigzag, so go on as the last few rounds went. Returns the gain."""
    power = rows(model, schedule.power, schedule.first, schedule.end)
    earlier = rows(model, table.earlier, schedule.first, schedule.end)
    direction = rows(model, table.direction, schedule.first, schedule.end)
    for at in blocks(power.size):
        move = power[at] - earlier[at]
        direction[at] = where(abs(move) > _NO_MOVE, move, 0.0)
    gain = _follow(model, schedule, table, schedule.first, schedule.end, _LONGEST_EXTRAPOLATION)
    copy(power, earlier)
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
    for _ in range(lesser(periods, 24) + 1):
        progress.effort += 3.0 * periods * model.iteration_effort * size / model.n_units
        rose = _relax(model, schedule, scratch, group, True, threshold)
        if not (_relax(model, schedule, scratch, group, False, threshold) or rose) or interrupted(progress):
            break
        more, found = _cancel_all(model, schedule, scratch, enough)
        gain += more
        if gain > enough:
            return gain
        if found:
            _start_search(schedule, vertices)
    for unit in range(group[0], group[1], LANES):
        scratch.searched[block_at(unit)] = size
    return gain


@routine("exponential")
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
        extrapolated = _extrapolate(model, schedule, scratch.cells)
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
