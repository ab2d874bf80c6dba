"""Cost curves as *steps*: intervals of one unit's output in one period, each with a convex parabola.

A programme has a variable for each step, and an output is the sum of its steps. Where the slopes rise from step to
step, the cheapest way to make an output fills them in order, so the programme is exact.
"""

from typing import NamedTuple

import numpy as np

from ...._model.arrays import FloatArray
from ...._model.day import Day
from ...._runtime.packing.pieces import Columns, exponential_at, take
from ...._runtime.problems import PackedDay, PackedFleet
from ....kernels.model.probe import cost_and_slopes

_NARROW = 1e-11  # MW: a narrower step is none
_ON_KNOT = 1e-7  # MW
_MOST_CHORDS = 8  # in a unit's envelope: more give truer prices, and a larger programme


class Parabolas(NamedTuple):
    """A curve on each step, at the step's `point`."""

    slope: FloatArray
    curvature: FloatArray
    least_curvature: FloatArray  # anywhere on the step


class Steps(NamedTuple):
    """About a schedule of some periods."""

    cell: np.ndarray  # the place of its output in that schedule, flat
    piece: np.ndarray  # of the fleet's table
    low: FloatArray
    high: FloatArray
    point: FloatArray  # the nearest to the schedule's output; the variable is the move from here
    cost: Parabolas
    is_output: FloatArray  # 1; or 0 for the level of a store, which is a variable too


def pieces_of(fleet: PackedFleet) -> Columns:
    return fleet.contents()["pieces"]


def _owners(fleet: PackedFleet) -> np.ndarray:
    units = fleet.contents()["units"]
    return np.repeat(np.arange(fleet.data.size), units["last_piece"] + 1 - units["first_piece"])


def parabolas(fleet: PackedFleet, piece: np.ndarray, point: FloatArray) -> Parabolas:
    """Of the curves without their valve terms."""
    pieces = pieces_of(fleet)
    least_curvature = 2 * pieces["quadratic"][piece]
    slope = least_curvature * point + pieces["linear"][piece]
    if not fleet.traits:
        return Parabolas(slope, least_curvature, least_curvature)
    curves = {name: pieces[name][piece] for name in ("exponential", "exponential_rate")}
    rate = curves["exponential_rate"]
    exponential_slope = rate * exponential_at(curves, point)
    return Parabolas(slope + exponential_slope, least_curvature + rate * exponential_slope, least_curvature)


def convex_units(fleet: PackedFleet) -> np.ndarray:
    """Which have no valve term, zone or jump, and a slope that never falls."""
    pieces = pieces_of(fleet)
    owner = _owners(fleet)
    is_flawed = (pieces["high"] > pieces["low"]) & ((pieces["amplitude"] > 0) | (pieces["quadratic"] < 0))
    inner = np.flatnonzero(owner[1:] == owner[:-1])
    before = parabolas(fleet, inner, pieces["high"][inner]).slope
    after = pieces["rise_beyond"][inner]
    is_flawed[inner] |= (after == np.inf) | (after < before - 1e-12 * abs(before) - fleet.contents()["slope_noise"])
    return np.bincount(owner, is_flawed) == 0


def is_convex(day: PackedDay) -> bool:
    """With losses the balance is not linear, so even then only a bound can show that a minimum is the least."""
    return bool(convex_units(day.period).all()) and day.period.has_semidefinite_losses


class _Intervals(NamedTuple):
    cell: np.ndarray
    piece: np.ndarray
    low: FloatArray
    high: FloatArray


def _cut(day: PackedDay, periods: np.ndarray, power: FloatArray, intervals: _Intervals) -> tuple[Steps, np.ndarray]:
    """The steps within each period's limits, and the interval that each comes from."""
    cell, piece, low, high = intervals
    source = np.arange(len(cell))
    if day.data.reserve or day.data.stores:  # so that each step is on one side of its unit's knee
        knee = day.data.knees()[cell % day.data.shape[1]]
        crosses = (low < knee) & (knee < high)
        source = np.append(source, source[crosses])
        low = np.append(low, knee[crosses])
        high = np.append(np.where(crosses, knee, high), high[crosses])
        cell = cell[source]
        piece = piece[source]
    low = np.maximum(low, day.data.ramps.low[periods].ravel()[cell])
    high = np.minimum(high, day.data.ramps.high[periods].ravel()[cell])
    kept = np.flatnonzero(high - low > _NARROW)
    point = np.clip(power.ravel()[cell[kept]], low[kept], high[kept])
    cost = parabolas(day.period, piece[kept], point)
    return Steps(cell[kept], piece[kept], low[kept], high[kept], point, cost, np.ones(len(kept))), source[kept]


def extended(day: Day, periods: np.ndarray, power: FloatArray, steps: Steps) -> Steps:
    """With each period's own prices; and then the levels, period by period. A store needs all the periods."""
    if day.extension is None:
        return steps
    cost = steps.cost._replace(slope=steps.cost.slope + day.extension.linear[periods].ravel()[steps.cell])
    if day.stores is None:
        return steps._replace(cost=cost)
    least = day.stores.least.ravel()
    most = day.stores.most.ravel()
    cell = (periods[:, None] * day.shape[1] + day.stores.unit).ravel()
    return Steps(
        cell=np.append(steps.cell, cell),
        piece=np.append(steps.piece, np.zeros_like(cell)),
        low=np.append(steps.low, least),
        high=np.append(steps.high, most),
        point=np.append(steps.point, np.clip(day.stores.levels(power).ravel(), least, most)),
        cost=Parabolas(*(np.append(each, np.zeros(len(cell))) for each in cost)),
        is_output=np.append(steps.is_output, np.zeros(len(cell))),
    )


def _every_period(day: PackedDay, periods: np.ndarray, owner: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For rows that belong to these units: each cell, and its row."""
    cell = np.arange(len(periods))[:, None] * day.data.shape[1] + owner
    return cell.ravel(), np.tile(np.arange(len(owner)), len(periods))


def whole_curves(day: PackedDay, periods: np.ndarray, power: FloatArray) -> Steps:
    """For convex units: a step for each piece."""
    pieces = pieces_of(day.period)
    cell, piece = _every_period(day, periods, _owners(day.period))
    return _cut(day, periods, power, _Intervals(cell, piece, pieces["low"][piece], pieces["high"][piece]))[0]


def _piece_at(fleet: PackedFleet, power: FloatArray) -> np.ndarray:
    """The first of each unit's pieces that ends at or above its output, or else its last."""
    contents = fleet.contents()
    first = contents["units"]["first_piece"]
    last = contents["units"]["last_piece"]
    piece = np.tile(first, (len(power), 1))
    for unit in contents["split"]:
        piece[:, unit] += np.searchsorted(contents["pieces"]["high"][first[unit] : last[unit]], power[:, unit])
    return piece.ravel()


def nearby(day: PackedDay, periods: np.ndarray, power: FloatArray) -> Steps:
    """From each output down to the next knot, and up to the next. The parabolas lie nowhere below the curves.

    So the programme's optimum is the schedule itself just if no small move gains, to first order.
    """
    pieces = pieces_of(day.period)
    output = power.ravel()
    own = _piece_at(day.period, power)
    sides = []
    for side, end, beyond in ((-1, "low", "fall_beyond"), (1, "high", "rise_beyond")):
        goes_on = (abs(pieces[end][own] - output) < _ON_KNOT) & np.isfinite(pieces[beyond][own])
        piece = own + side * goes_on
        curves = take(pieces, piece)
        arc = np.floor((output + side * _ON_KNOT - curves["origin"]) * curves["rate"]) + (side > 0)
        knot = np.where(curves["amplitude"] > 0, curves["origin"] + arc * curves["width"], side * np.inf)
        knot = np.clip(knot, curves["low"], curves["high"])
        sides.append((piece, knot, cost_and_slopes(curves, output, _ON_KNOT)[1 + (side > 0)]))
    (below, bottom, fall), (above, top, rise) = sides
    # At a concave kink the two steps would gain by moving against each other.
    bottom = np.where((fall > rise + 1e-9 * abs(rise)) & (top > output), output, bottom)
    cell = np.tile(np.arange(output.size), 2)
    intervals = _Intervals(cell, np.append(below, above), np.append(bottom, output), np.append(output, top))
    steps, kept = _cut(day, periods, power, intervals)
    curvature = np.maximum(steps.cost.curvature, 0.0)
    slope = np.append(fall, rise)[kept] + curvature * (steps.point - output[steps.cell])
    return steps._replace(cost=Parabolas(slope, curvature, curvature))


def _lower_hull(outputs: list[float], costs: list[float]) -> np.ndarray:
    hull: list[tuple[float, float]] = []
    for output, cost in zip(outputs, costs, strict=True):
        while len(hull) > 1:
            (first, first_cost), (last, last_cost) = hull[-2:]
            if (last_cost - first_cost) * (output - last) < (cost - last_cost) * (last - first):
                break
            hull.pop()
        hull.append((output, cost))
    return np.array(hull)[np.unique(np.linspace(0, len(hull) - 1, _MOST_CHORDS + 1).round().astype(int))]


def envelopes(day: PackedDay, periods: np.ndarray, power: FloatArray) -> Steps:
    """A convex unit's pieces, and for any other, chords of the convex envelope through its knots."""
    fleet = day.period
    model = day.model
    pieces = pieces_of(fleet)
    owner = _owners(fleet)
    is_whole = convex_units(fleet)
    exact = np.flatnonzero(is_whole[owner])
    table = [np.array([exact, pieces["low"][exact], pieces["high"][exact], np.full(len(exact), np.nan)])]
    for unit in np.flatnonzero(~is_whole):
        first = model.units.first_piece[unit]
        knots = model.knots[model.first_knot[unit] : model.first_knot[unit + 1]]
        piece = first + np.searchsorted(pieces["high"][first : model.units.last_piece[unit]], knots)
        outputs, costs = _lower_hull(knots.tolist(), cost_and_slopes(take(pieces, piece), knots, 0.0)[0].tolist()).T
        with np.errstate(over="ignore"):  # across a jump, which is too narrow to be kept
            table.append(
                np.array(
                    [np.full(len(outputs) - 1, first), outputs[:-1], outputs[1:], np.diff(costs) / np.diff(outputs)]
                )
            )
    rows, low, high, chord = np.hstack(table)
    piece = rows.astype(int)
    cell, row = _every_period(day, periods, owner[piece])
    steps, kept = _cut(day, periods, power, _Intervals(cell, piece[row], low[row], high[row]))
    chord = chord[row[kept]]
    is_exact = np.isnan(chord)
    curvature = steps.cost.curvature * is_exact
    return steps._replace(cost=Parabolas(np.where(is_exact, steps.cost.slope, chord), curvature, curvature))


def plain_box(day: PackedDay, periods: np.ndarray, power: FloatArray, low: FloatArray, high: FloatArray) -> Steps:
    """From `low` to `high`, for programmes that have no use for the costs."""
    cell = np.arange(power.size)
    return _cut(day, periods, power, _Intervals(cell, np.zeros_like(cell), low.ravel(), high.ravel()))[0]
