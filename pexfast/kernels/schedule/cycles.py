"""Exchanges over runs of periods, where ramps stall the exchanges within one.

Put a hub between each two periods. Raising a unit over a run of periods is an edge from the hub before the run to the
hub after it, and lowering one is an edge back; an edge costs the sum of the unit's slopes, and exists if the ramps at
both ends of the run have room. A cycle keeps every balance, so a negative one is a way down, and without losses a
schedule that has none is a local minimum. Bellman-Ford finds them, all units at once.

With losses a cycle leaves a little imbalance. The slopes price it, one unit takes it up, and the gain is verified.
"""

from math import inf, nan
from typing import Any

from ..descent.sweep import rebalance
from ..machine.compiling import compiled, inlined
from ..machine.lanes import LANES, Real, bits, clamp, greater, least, lesser, lowest_bit, most, splat, total, where
from ..machine.packed import Column, Packed, Table
from ..machine.spans import Floats, Index, Ints, block_at, blocks
from ..model.balance import copy, delivered
from ..model.curve import curvature_at
from ..model.position import locate, survey_in_place
from ..model.progress import Progress, interrupted
from .horizon import TIGHT, Horizon, Schedule, cells, cost_of, row, rows, set_window, take_period, unsettle

_EQUAL_SLOPES = 1e-7
_HALVINGS = 8
_NO_MOVE = 1e-12  # MW
_TREND_ROUNDS, _LONGEST_EXTRAPOLATION = 4, 1000.0
_GROUP = 4 * LANES  # units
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
    charted: Floats  # the outputs at which the first five were taken


class Hubs(Table):
    distance: Floats
    source: Ints  # the hub from which the best edge comes, or -1 ...
    unit: Ints  # ... and its unit
    walk: Ints
    spent: Ints  # whether the period after it has moved since it was surveyed


class Scratch(Packed):
    rounds: int
    carried: Column  # the shortest way that reaches this period along each unit
    entered: Column  # the hub at which it joined the unit
    searched: Column  # the size of the largest group that has had no cycle since this unit last moved
    cells: Cells
    hubs: Hubs

    @classmethod
    def plan(cls, model: Horizon) -> dict[str, Any]:
        return {"cells": cells(model), "hubs": model.n_periods + 1}


@compiled
def _offers(model: Horizon, day: Schedule, period: int) -> tuple[float, float]:
    """The lowest and the highest incremental cost among the units that can rise, and fall, in this period alone."""
    now, cheapest, dearest = day.now, splat(inf), splat(-inf)
    set_window(model, day, period, True, True)
    for at in blocks(model.n_units):
        power = now.power[at]
        cheapest = lesser(where(now.window_high[at] - power > TIGHT, now.rise[at] * now.penalty[at], inf), cheapest)
        dearest = greater(where(power - now.window_low[at] > TIGHT, now.fall[at] * now.penalty[at], -inf), dearest)
    return least(cheapest), most(dearest)


@compiled
def _survey(model: Horizon, day: Schedule, period: int, ramps: bool) -> None:
    now = day.now
    take_period(model, day, period, ramps)
    locate(model, now)
    survey_in_place(model, now)


@inlined
def forget(model: Horizon, day: Schedule, own: Scratch) -> None:
    """Before the first round."""
    charted = rows(model, own.cells.charted, day.first, day.end)
    for at in blocks(charted.size):
        charted[at] = nan
    copy(rows(model, day.power, day.first, day.end), rows(model, own.cells.earlier, day.first, day.end))
    own.rounds = 0


@inlined
def _has_moved(model: Horizon, day: Schedule, own: Scratch, period: int) -> bool:
    """Since it was charted. With losses a move changes every unit's slope."""
    power, charted, moves = row(model, day.power, period), row(model, own.cells.charted, period), splat(0.0)
    for at in blocks(model.n_units):
        moved = where(power[at] == charted[at], float(model.lossy), 1.0)
        own.searched[at], charted[at], moves = where(moved > 0.0, 0.0, own.searched[at]), power[at], moves + moved
    return bits(moves > 0.0) != 0


@inlined
def _chart(model: Horizon, day: Schedule, own: Scratch, period: int) -> None:
    now, held, table, price = day.now, day.now.held, own.cells, model.typical_price
    _survey(model, day, period, False)
    if model.lossy:
        cheapest, dearest = _offers(model, day, period)
        price = 0.5 * (cheapest + dearest) if cheapest - dearest < inf else clamp(price, dearest, cheapest)
    for at in blocks(model.n_units):
        power, worth = now.power[at], price * now.weight[at]
        top, bottom = lesser(now.knot_above[at], held.high[at]), greater(now.knot_below[at], held.low[at])
        row(model, table.top, period)[at], row(model, table.bottom, period)[at] = top, bottom
        row(model, table.rise, period)[at] = where(top - power > TIGHT, now.rise[at] - worth, inf)
        row(model, table.fall, period)[at] = where(power - bottom > TIGHT, worth - now.fall[at], inf)
        row(model, table.curvature, period)[at] = curvature_at(held, at, power)


@compiled
def _chart_all(model: Horizon, day: Schedule, own: Scratch) -> None:
    for period in range(day.first, day.end):
        if _has_moved(model, day, own, period):
            _chart(model, day, own, period)


@inlined
def _ramp_room(model: Horizon, day: Schedule, hub: int, at: Index) -> tuple[Real, Real]:
    """How much more the step across this hub may rise, and fall."""
    after = row(model, day.power, lesser(hub, model.n_periods - 1))[at]
    rise = after - row(model, day.power, greater(hub - 1, 0))[at]
    beyond = 0.0 if 0 < hub < model.n_periods else inf
    return model.ramp_up[at] - rise + beyond, model.ramp_down[at] + rise + beyond


@compiled
def _relax(model: Horizon, day: Schedule, own: Scratch, group: tuple[int, int], forwards: bool, toll: float) -> bool:
    """Try all raising edges, or all lowering ones. Returns whether a distance fell."""
    (low, high), hubs = group, own.hubs
    slopes, fell = own.cells.rise if forwards else own.cells.fall, False
    for unit in range(low, high, LANES):
        own.carried[block_at(unit)] = inf
    for count in range(day.end - day.first + 1):
        hub = day.first + count if forwards else day.end - count
        distance, shortest = hubs.distance[hub], splat(inf)
        for unit in range(low, high, LANES):
            at = block_at(unit)
            shortest = lesser(where(_ramp_room(model, day, hub, at)[1] > TIGHT, own.carried[at], inf), shortest)
        if bits(shortest < distance - toll):
            distance, fell = least(shortest), True
            for unit in range(low, high, LANES):
                at = block_at(unit)
                found = bits((_ramp_room(model, day, hub, at)[1] > TIGHT) & (own.carried[at] == distance))
                if found:
                    hubs.unit[hub] = unit + lowest_bit(found)
            hubs.distance[hub], hubs.source[hub] = distance, int(own.entered[hubs.unit[hub]])
        if count == day.end - day.first:
            break
        for unit in range(low, high, LANES):
            at = block_at(unit)
            joins = (_ramp_room(model, day, hub, at)[0] > TIGHT) & (own.carried[at] >= distance + toll)
            own.entered[at] = where(joins, hub, own.entered[at])
            own.carried[at] = (
                where(joins, distance + toll, own.carried[at]) + row(model, slopes, hub - (not forwards))[at]
            )
    return fell


@compiled
def _rebalance(model: Horizon, day: Schedule, period: int, supply: float) -> bool:
    """Let the unit that does it most cheaply restore the period's supply."""
    _survey(model, day, period, True)
    restored = rebalance(model, day.now, supply - delivered(model, day.now.power))
    copy(day.now.power, row(model, day.power, period))
    return restored


@inlined
def _step_size(model: Horizon, day: Schedule, table: Cells, first: int, end: int) -> float:
    """Newton's step along the direction, or as far as the knots and ramps allow."""
    room, slope, bend = splat(inf), splat(0.0), splat(0.0)
    for at in blocks(model.n_units):
        earlier = splat(0.0)
        for period in range(first, end + 1):
            move = row(model, table.direction, period)[at] if period < end else splat(0.0)
            up, down = _ramp_room(model, day, period, at)
            turn = move - earlier
            room = lesser(where(turn > _NO_MOVE, up, where(turn < -_NO_MOVE, down, inf)) / abs(turn), room)
            earlier = move
            if bits(abs(move) > 0.0):
                power = row(model, day.power, period)[at]
                knot = where(move > 0.0, row(model, table.top, period)[at], row(model, table.bottom, period)[at])
                room = lesser(where(move == 0.0, inf, (knot - power) / move), room)
                way = where(move > 0.0, row(model, table.rise, period)[at], row(model, table.fall, period)[at])
                slope += where(move == 0.0, 0.0, abs(move) * way)
                bend += move * move * row(model, table.curvature, period)[at]
    if not (total(slope) < 0.0 and least(room) < inf):
        return 0.0
    return lesser(-total(slope) / total(bend), least(room)) if total(bend) > 0.0 else least(room)


@inlined
def _advance(model: Horizon, day: Schedule, table: Cells, first: int, end: int, step: float) -> bool:
    for period in range(first, end):
        for at in blocks(model.n_units):
            move, power = row(model, table.direction, period)[at], row(model, table.before, period)[at]
            top, bottom = row(model, table.top, period)[at], row(model, table.bottom, period)[at]
            moved = power + step * move
            moved = where((move > 0.0) & (top - moved <= model.snap), top, moved)
            row(model, day.power, period)[at] = where((move < 0.0) & (moved - bottom <= model.snap), bottom, moved)
    for period in range(first, end if model.lossy else first):
        if not _rebalance(model, day, period, delivered(model, row(model, table.before, period))):
            return False
    return True


@compiled
def _follow(model: Horizon, day: Schedule, table: Cells, first: int, end: int, longest: float) -> float:
    """Move along the direction, and clear it. Returns the gain."""
    power, before = rows(model, day.power, first, end), rows(model, table.before, first, end)
    step, gain = lesser(_step_size(model, day, table, first, end), longest), 0.0
    if step > 0.0:
        cost = cost_of(model, day.power, first, end)
        copy(power, before)
        for _ in range(_HALVINGS):
            advanced = _advance(model, day, table, first, end, step)
            gain = cost - cost_of(model, day.power, first, end) if advanced else 0.0
            if gain > _COST_ROUNDING * abs(cost):
                unsettle(day, first - 1, end + 1)
                break
            copy(before, power)
            step, gain = 0.25 * step, 0.0
    direction = rows(model, table.direction, first, end)
    for at in blocks(direction.size):
        direction[at] = 0.0
    return gain


@inlined
def _cancel(model: Horizon, day: Schedule, own: Scratch, start: int, enough: float) -> float:
    """Move along the cycle through this hub. Returns the gain."""
    hubs, table = own.hubs, own.cells
    hub, first, end, spent = start, start, start, 0
    while hub != start or first == end:
        source = hubs.source[hub]
        for period in range(lesser(source, hub), greater(source, hub)):
            row(model, table.direction, period)[hubs.unit[hub]] += 1.0 if source < hub else -1.0
            spent |= hubs.spent[period]
        hub, first, end = source, lesser(source, first), greater(source, end)
    gain = _follow(model, day, table, first, end, 0.0 if spent else inf)
    for period in range(first, end if gain > 0.0 else first):
        hubs.spent[period] = 1
    if gain <= enough and not spent:  # it would be found again and again, so one edge is closed until the next chart
        source, unit = hubs.source[start], hubs.unit[start]
        row(model, table.rise if source < start else table.fall, lesser(source, start))[unit] = inf
    return gain


@inlined
def _extrapolate(model: Horizon, day: Schedule, table: Cells) -> float:
    """Cycles that share a convex unit may zigzag, so go on as the last few rounds went. Returns the gain."""
    power, earlier = rows(model, day.power, day.first, day.end), rows(model, table.earlier, day.first, day.end)
    direction = rows(model, table.direction, day.first, day.end)
    for at in blocks(power.size):
        move = power[at] - earlier[at]
        direction[at] = where(abs(move) > _NO_MOVE, move, 0.0)
    gain = _follow(model, day, table, day.first, day.end, _LONGEST_EXTRAPOLATION)
    copy(power, earlier)
    return gain


@inlined
def _cancel_all(model: Horizon, day: Schedule, own: Scratch, enough: float) -> tuple[float, bool]:
    """Follow the best edges back from each hub, to find the cycles among them. Returns the gain, and if any were."""
    hubs, gain, found = own.hubs, 0.0, False
    for hub in range(day.first, day.end + 1):
        hubs.walk[hub] = -1
    for start in range(day.first, day.end + 1):
        hub = start
        while hub >= 0 and hubs.walk[hub] < 0:
            hubs.walk[hub], hub = start, hubs.source[hub]
        if hub >= 0 and hubs.walk[hub] == start:
            gain, found = gain + _cancel(model, day, own, hub, enough), True
    return gain, found


@inlined
def _start_search(day: Schedule, hubs: Hubs) -> None:
    for hub in range(day.first, day.end + 1):
        hubs.distance[hub], hubs.source[hub], hubs.spent[hub] = 0.0, -1, 0


@compiled
def _exchange_in_group(
    model: Horizon, day: Schedule, own: Scratch, run: Progress, group: tuple[int, int], enough: float
) -> float:
    hubs, periods, size, searched = own.hubs, day.end - day.first, group[1] - group[0], splat(inf)
    for unit in range(group[0], group[1], LANES):
        searched = lesser(own.searched[block_at(unit)], searched)
    if least(searched) >= size:
        return 0.0
    _start_search(day, hubs)
    gain, toll = 0.0, _EQUAL_SLOPES * (abs(model.typical_price) + model.price_spread) + model.slope_noise
    for _ in range(lesser(periods, 24) + 1):
        run.effort += 3.0 * periods * model.iteration_effort * size / model.n_units
        rose = _relax(model, day, own, group, True, toll)
        if not (_relax(model, day, own, group, False, toll) or rose) or interrupted(run):
            break
        more, found = _cancel_all(model, day, own, enough)
        gain += more
        if gain > enough:
            return gain
        if found:
            _start_search(day, hubs)
    for unit in range(group[0], group[1], LANES):
        own.searched[block_at(unit)] = size
    return gain


@compiled
def exchange_over_runs(model: Horizon, day: Schedule, own: Scratch, run: Progress, enough: float) -> float:
    """One round of negative cycles, which looks on until it has gained more than `enough`. Returns the gain.

    A search finds only a few cycles, however many units it covers. So small groups go first, then ever larger ones.
    """
    own.rounds, extrapolated = own.rounds + 1, 0.0
    if own.rounds % _TREND_ROUNDS == 0:
        _chart_all(model, day, own)
        extrapolated = _extrapolate(model, day, own.cells)
    _chart_all(model, day, own)
    gain, size = 0.0, 0
    while gain <= enough and size < model.n_units:
        size = greater(16 * size, _GROUP)
        for first in range(0, model.n_units, size):
            gain += _exchange_in_group(model, day, own, run, (first, lesser(first + size, model.n_units)), enough)
    return gain + extrapolated
