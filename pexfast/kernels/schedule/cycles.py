"""Exchanges over runs of periods, where ramps stall the exchanges within one.

Put a hub between each two periods. Raising a unit over a run of periods is an edge from the hub before the run to the
hub after it, and lowering one is an edge back; an edge costs the sum of the unit's slopes, and exists if the ramps at
both ends of the run have room. A cycle keeps every balance, so a negative one is a way down, and without losses a
schedule that has none is a local minimum. Bellman-Ford finds them, all units at once.

With losses a cycle leaves a little imbalance. The slopes price it, one unit takes it up, and the gain is verified.
"""

from math import inf
from typing import Any

from ..descent.sweep import rebalance
from ..machine.compiling import compiled, inlined
from ..machine.lanes import Real, bits, clamp, greater, least, lesser, lowest_bit, most, splat, total, where
from ..machine.packed import Column, Packed, Table
from ..machine.spans import Floats, Index, Ints, blocks
from ..model.balance import copy, delivered
from ..model.curve import curvature_at
from ..model.position import locate, survey_in_place
from ..model.progress import Progress, interrupted
from .horizon import TIGHT, Horizon, Schedule, cells, cost_of, row, rows, set_window, take_period, unsettle

_EQUAL_SLOPES = 1e-7
_HALVINGS = 8
_COST_ROUNDING = 1e-14


class Cells(Table):
    rise: Floats
    fall: Floats
    top: Floats  # the next knots
    bottom: Floats
    curvature: Floats
    direction: Floats  # zero between uses
    before: Floats


class Hubs(Table):
    distance: Floats
    source: Ints  # the hub from which the best edge comes, or -1 ...
    unit: Ints  # ... and its unit
    walk: Ints
    spent: Ints  # whether the period after it has moved since it was surveyed


class Scratch(Packed):
    carried: Column  # the shortest way that reaches this period along each unit
    entered: Column  # the hub at which it joined the unit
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


@inlined
def _ramp_room(model: Horizon, day: Schedule, hub: int, at: Index) -> tuple[Real, Real]:
    """How much more the step across this hub may rise, and fall."""
    after = row(model, day.power, lesser(hub, model.n_periods - 1))[at]
    rise = after - row(model, day.power, greater(hub - 1, 0))[at]
    beyond = 0.0 if 0 < hub < model.n_periods else inf
    return model.ramp_up[at] - rise + beyond, model.ramp_down[at] + rise + beyond


@compiled
def _relax(model: Horizon, day: Schedule, own: Scratch, forwards: bool, toll: float) -> bool:
    """Try all raising edges, or all lowering ones. Returns whether a distance fell."""
    hubs, slopes, fell = own.hubs, own.cells.rise if forwards else own.cells.fall, False
    for at in blocks(model.n_units):
        own.carried[at] = inf
    for count in range(day.end - day.first + 1):
        hub = day.first + count if forwards else day.end - count
        distance, shortest = hubs.distance[hub], splat(inf)
        for at in blocks(model.n_units):
            shortest = lesser(where(_ramp_room(model, day, hub, at)[1] > TIGHT, own.carried[at], inf), shortest)
        if bits(shortest < distance - toll):
            distance, fell = least(shortest), True
            for at in blocks(model.n_units):
                found = bits((_ramp_room(model, day, hub, at)[1] > TIGHT) & (own.carried[at] == distance))
                if found:
                    hubs.unit[hub] = at.start + lowest_bit(found)
            hubs.distance[hub], hubs.source[hub] = distance, int(own.entered[hubs.unit[hub]])
        for at in blocks(model.n_units if count < day.end - day.first else 0):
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
            room = lesser(where(move > earlier, up, where(move < earlier, down, inf)) / abs(move - earlier), room)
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
def _cancel(model: Horizon, day: Schedule, own: Scratch, start: int) -> float:
    """Move along the cycle through this hub. Returns the gain."""
    hubs, table = own.hubs, own.cells
    hub, first, end, spent = start, start, start, 0
    while hub != start or first == end:
        source = hubs.source[hub]
        for period in range(lesser(source, hub), greater(source, hub)):
            row(model, table.direction, period)[hubs.unit[hub]] += 1.0 if source < hub else -1.0
            spent |= hubs.spent[period]
        hub, first, end = source, lesser(source, first), greater(source, end)
    power, before = rows(model, day.power, first, end), rows(model, table.before, first, end)
    copy(power, before)
    step, cost, gain = (
        0.0 if spent else _step_size(model, day, table, first, end),
        cost_of(model, day.power, first, end),
        0.0,
    )
    for _ in range(_HALVINGS if step > 0.0 else 0):
        gain = cost - cost_of(model, day.power, first, end) if _advance(model, day, table, first, end, step) else 0.0
        if gain > _COST_ROUNDING * abs(cost):
            unsettle(day, first - 1, end + 1)
            for period in range(first, end):
                hubs.spent[period] = 1
            break
        copy(before, power)
        step, gain = 0.25 * step, 0.0
    direction = rows(model, table.direction, first, end)
    for at in blocks(direction.size):
        direction[at] = 0.0
    return gain


@inlined
def _cancel_all(model: Horizon, day: Schedule, own: Scratch) -> float:
    """Follow the best edges back from each hub, to find the cycles among them."""
    hubs, gain = own.hubs, 0.0
    for hub in range(day.first, day.end + 1):
        hubs.walk[hub] = -1
    for start in range(day.first, day.end + 1):
        hub = start
        while hub >= 0 and hubs.walk[hub] < 0:
            hubs.walk[hub], hub = start, hubs.source[hub]
        if hub >= 0 and hubs.walk[hub] == start:
            gain += _cancel(model, day, own, hub)
    return gain


@compiled
def exchange_over_runs(model: Horizon, day: Schedule, own: Scratch, run: Progress) -> float:
    """One round of negative cycles. Returns the gain."""
    hubs, periods = own.hubs, day.end - day.first
    for hub in range(day.first, day.end + 1):
        hubs.distance[hub], hubs.source[hub], hubs.spent[hub] = 0.0, -1, 0
    for period in range(day.first, day.end):
        _chart(model, day, own, period)
    toll = _EQUAL_SLOPES * (abs(model.typical_price) + model.price_spread) + model.slope_noise
    for _ in range(lesser(periods, 24) + 1):
        run.effort += 3.0 * periods * model.iteration_effort
        rose = _relax(model, day, own, True, toll)
        if not (_relax(model, day, own, False, toll) or rose) or interrupted(run):
            break
        gain = _cancel_all(model, day, own)
        if gain > 0.0:
            return gain
    return 0.0
