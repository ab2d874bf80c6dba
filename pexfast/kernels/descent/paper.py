"""The published power exchange algorithm, move for move.

Move `step` MW from the unit with the highest incremental cost that can fall to the one with the lowest that can rise.
Keep the move if the cost fell, else shrink the step; stop below the tolerance. Ties go to the lowest index.

Each move waits for the one before, so with the trait "gang" the same text works on eight dispatches, one to a lane.
A unit is then a number in each lane, and its *cell* is its place in a column for that lane.
"""

from math import inf
from typing import Any

import numpy as np

from ..machine.compiling import compiled, inlined, only_with
from ..machine.lanes import LANES, Real, bits, fma, greater, lesser, where
from ..machine.packed import Column, Packed, Table
from ..machine.picks import picks
from ..machine.spans import Floats, Index, block_at, blocks, indices, part
from ..machine.views import copy_row
from ..model.balance import balancing_move, moved_weight, weigh
from ..model.curve import cost_at, smooth_cost, smooth_slope, surroundings
from ..model.position import locate, narrowed
from ..model.progress import Progress, count_iterations, may_iterate
from ..model.state import State
from ..model.tables import Curves, Model
from .extremes import extremes_among

BURST = 1024  # moves between two looks at the limits


class Cells(Table):
    """After the last block of units comes a spare one, to which a move that failed is written."""

    power: Floats
    piece: Floats
    cost: Floats
    slope: Floats
    rise: Floats  # the slope if the unit can rise by a step, else +inf
    fall: Floats  # the slope if it can fall by one, else -inf
    weight: Floats
    penalty: Floats


class Lanes(Table):
    step: Floats  # 0 in an empty lane
    iterations: Floats


class Scratch(Packed):
    cost: Column
    slope: Column
    lanes: Lanes
    cells: Cells

    @classmethod
    def plan(cls, model: Model) -> dict[str, Any]:
        # An empty lane is worked on too, so it must hold outputs that lie on their pieces.
        held = {"power": model.units.lower, "piece": model.units.first_piece}
        cells = {name: np.append(column, 0).repeat(LANES) for name, column in held.items()}
        return {"lanes": LANES, "cells": cells}


@only_with("gang", otherwise=lambda own, unit: unit)
def _across(own: Scratch, unit: int) -> Index:
    """One unit's cells."""
    return block_at(unit * LANES)


@only_with("gang", otherwise=lambda own, units: picks(units))
def _cells(own: Scratch, units: Real) -> Index:
    return picks(fma(units, LANES, indices(block_at(0))))


@inlined
def _cell(own: Scratch, unit: int, lane: int) -> int:
    return unit * LANES + lane if own.with_gang else unit


@inlined
def _evaluate(model: Model, curves: Curves, at: Index, power: Real) -> tuple[Real, Real]:
    """The cost and the right-hand slope."""
    if model.rippled:
        return cost_at(curves, at, power), surroundings(curves, at, power, model.snap)[1]
    return smooth_cost(curves, at, power), smooth_slope(curves, at, power)


@inlined
def _offers(model: Model, now: State, at: Index, power: Real, slope: Real, step: Real) -> tuple[Real, Real]:
    """`rise` and `fall`, as far as the limits decide them."""
    low, high = narrowed(now, at, model.units.lower[at], model.units.upper[at])
    return where(power + step <= high, slope, inf), where(power - step >= low, slope, -inf)


@inlined
def _bar_zones(model: Model, own: Scratch, step: Real) -> None:
    cells, bands = own.cells, model.bands
    for position in range(model.n_zoned):
        unit = model.zoned.unit[position]
        at = _across(own, unit)
        up, down, rise, fall = cells.power[at] + step, cells.power[at] - step, cells.rise[at], cells.fall[at]
        for band in range(model.units.first_band[unit], model.units.last_band[unit]):
            start, end = bands.high[band], bands.low[band + 1]
            rise, fall = where((up > start) & (up < end), inf, rise), where((down > start) & (down < end), -inf, fall)
        cells.rise[at], cells.fall[at] = rise, fall


@inlined
def _offer_all(model: Model, now: State, own: Scratch, step: Real) -> None:
    cells = own.cells
    for unit in range(model.n_units):
        at = _across(own, unit)
        cells.rise[at], cells.fall[at] = _offers(model, now, unit, cells.power[at], cells.slope[at], step)


def _pair_alone(own: Scratch, model: Model, zero: float) -> tuple[float, float, bool]:
    """With one dispatch, the lanes are free to scan the units."""
    riser, cheapest, faller, dearest = extremes_among(model, own.cells, -1, -1)
    return float(riser), float(faller), cheapest - dearest < inf and riser != faller


@only_with("gang", otherwise=_pair_alone)
def _pair(own: Scratch, model: Model, zero: Real) -> tuple[Real, Real, Real]:
    """The riser, the faller, and whether there are two."""
    cells, unit = own.cells, zero
    riser, cheapest, faller, dearest = zero, zero + inf, zero, zero - inf
    for number in range(model.n_units):
        at = _across(own, number)
        rise, fall = cells.rise[at], cells.fall[at]
        if model.lossy:
            rise, fall = rise * cells.penalty[at], fall * cells.penalty[at]
        riser, faller = where(rise < cheapest, unit, riser), where(fall > dearest, unit, faller)
        cheapest, dearest, unit = lesser(rise, cheapest), greater(fall, dearest), unit + 1.0
    return riser, faller, (cheapest - dearest < inf) & (abs(riser - faller) > 0.0)


@inlined
def _try_move(model: Model, now: State, own: Scratch, unit: Real, move: Real) -> tuple[Real, Real, Real, Real]:
    """The output, piece, cost and slope after it. The cost is infinite where the output is not allowed."""
    pieces, units, at = model.pieces, model.units, picks(unit)
    power, piece = own.cells.power[_cells(own, unit)] + move, unit
    low, high = narrowed(now, at, units.lower[at], units.upper[at])
    allowed = (power >= low) & (power <= high)
    if model.n_split:
        piece, inside = own.cells.piece[_cells(own, unit)], where(allowed, power, own.cells.power[_cells(own, unit)])
        while bits(inside < pieces.low[picks(piece)]):
            piece = where(inside < pieces.low[picks(piece)], piece - 1.0, piece)
        while bits(inside > pieces.high[picks(piece)]):
            piece = where(inside > pieces.high[picks(piece)], piece + 1.0, piece)
        allowed = allowed & (power >= pieces.low[picks(piece)])
    cost, slope = _evaluate(model, pieces, picks(piece), power)
    return power, piece, where(allowed, cost, inf), slope


@inlined
def _place(model: Model, now: State, own: Scratch, unit: Real, kept: Real, moved: tuple[Real, ...], step: Real) -> None:
    cells, at = own.cells, _cells(own, where(kept, unit, float(model.units.lower.size)))
    power, piece, cost, slope = moved
    cells.rise[at], cells.fall[at] = _offers(model, now, picks(unit), power, slope, step)
    cells.power[at], cells.cost[at], cells.slope[at] = power, cost, slope
    if model.n_split:
        cells.piece[at] = piece


@inlined
def _counter_move(model: Model, own: Scratch, riser: Real, faller: Real, step: Real) -> Real:
    weight, diagonal = own.cells.weight, model.units.loss_own
    mutual = model.loss_matrix[picks(fma(riser, model.units.lower.size, faller))]
    first, second = weight[_cells(own, riser)], weight[_cells(own, faller)]
    return balancing_move(first, diagonal[picks(riser)], step, mutual, second, diagonal[picks(faller)])


@inlined
def _reweigh(model: Model, own: Scratch, riser: Real, step: Real, faller: Real, back: Real) -> None:
    cells, matrix, size = own.cells, model.loss_matrix, model.units.lower.size
    first, second = picks(riser * size), picks(faller * size)
    for unit in range(model.n_units):
        at, column = _across(own, unit), part(matrix, unit, matrix.size - unit)
        cells.weight[at] = weight = moved_weight(cells.weight[at], column[first], step, column[second], back)
        cells.penalty[at] = 1.0 / weight


@compiled
def advance(model: Model, now: State, own: Scratch, run: Progress, count: int) -> tuple[int, int]:
    """Iterate `count` times, or until a lane finishes. Returns how often, and the lanes that go on, as bits."""
    lanes, cells, first = own.lanes, own.cells, _across(own, 0)
    step, iterations, limit = lanes.step[first], lanes.iterations[first], float(run.max_iterations)
    going = (step >= run.tolerance) & (iterations < limit)
    busy, made, shrunk = bits(going), 0, True
    while made < count and busy and bits(going) == busy:
        if shrunk:
            _offer_all(model, now, own, step)
        _bar_zones(model, own, step)
        riser, faller, paired = _pair(own, model, 0.0 * step)
        back = _counter_move(model, own, riser, faller, step) if model.lossy else -step
        raised, lowered = _try_move(model, now, own, riser, step), _try_move(model, now, own, faller, back)
        gains = raised[2] - cells.cost[_cells(own, riser)] < cells.cost[_cells(own, faller)] - lowered[2]
        kept = going & paired & gains
        _place(model, now, own, riser, kept, raised, step)
        _place(model, now, own, faller, kept, lowered, step)
        if model.lossy:
            _reweigh(model, own, riser, where(kept, step, 0.0), faller, where(kept, back, 0.0))
        step, iterations = (
            where(going, where(kept, step, step * run.shrink), step),
            where(going, iterations + 1.0, iterations),
        )
        going, made, shrunk = (step >= run.tolerance) & (iterations < limit), made + 1, bits(kept) != busy
    lanes.step[first], lanes.iterations[first] = step, iterations
    return made, bits(going)


@inlined
def clear(own: Scratch) -> None:
    own.lanes.step[_across(own, 0)] = 0.0


@compiled
def embark(model: Model, now: State, own: Scratch, run: Progress, lane: int) -> None:
    """Put `now.power` in a lane."""
    cells = own.cells
    locate(model, now)
    weigh(model, now, now.power)
    for at in blocks(model.n_units):
        own.cost[at], own.slope[at] = _evaluate(model, now.held, at, now.power[at])
    for unit in range(model.units.lower.size):
        cell = _cell(own, unit, lane)
        cells.rise[cell], cells.fall[cell] = inf, -inf
        cells.power[cell], cells.piece[cell] = now.power[unit], now.piece[unit]
        cells.cost[cell], cells.slope[cell] = own.cost[unit], own.slope[unit]
        cells.weight[cell], cells.penalty[cell] = now.weight[unit], now.penalty[unit]
    own.lanes.step[lane], own.lanes.iterations[lane] = run.step, run.iterations


@compiled
def disembark(model: Model, now: State, own: Scratch, run: Progress, lane: int) -> tuple[int, bool]:
    """Copy a lane to `now.power`. Returns its iterations, and whether it has converged."""
    for unit in range(model.n_units):
        now.power[unit] = own.cells.power[_cell(own, unit, lane)]
    return int(own.lanes.iterations[lane]), own.lanes.step[lane] < run.tolerance


@compiled
def transfer(model: Model, own: Scratch, lane: int, alone: Scratch) -> None:
    """Move a dispatch out of a gang, to go on by itself."""
    for unit in range(model.units.lower.size):
        copy_row(alone.cells, unit, own.cells, _cell(own, unit, lane))
    copy_row(alone.lanes, 0, own.lanes, lane)
    own.lanes.step[lane] = 0.0


@compiled
def descend(model: Model, now: State, own: Scratch, run: Progress, demand: float, history: Floats) -> bool:
    embark(model, now, own, run, 0)
    converged = run.step < run.tolerance
    while not converged and may_iterate(run):
        made = advance(model, now, own, run, 1 if history.size else BURST)[0]
        converged = disembark(model, now, own, run, 0)[1]
        count_iterations(model, now, run, made, history)
    return converged
