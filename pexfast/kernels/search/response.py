"""The best responses to a price: on each piece, the exact minimum of cost(p) + bend·p² + tilt·p.

Write it as a smooth part plus the valve term, which is zero on valve points and positive between them. Where the
smooth part is concave, so is each arc: the minimum is at an end, or at the first or last valve point. Otherwise it is
on the arc that holds the smooth part's own. The third derivative rises along an arc, so Newton's method reaches any
minimum there from one of the two ends without ever turning back.
"""

from math import inf, pi

from ..machine.compiling import inlined, only_with
from ..machine.lanes import Real, bits, clamp, floor, fma, greater, rint, where
from ..machine.spans import Floats, Index
from ..model.curve import cost_at, curvature_at, smooth_cost, smooth_curvature, smooth_slope, surroundings, valve_point
from ..model.tables import Curves, Model

_NEWTON_STEPS = 1000  # far up an exponential, a step only takes a factor of e off it
_SHORT = 1e-4  # a step, in radians of the valve term and e-folds of the growth
_CLOSE = 1e6  # `snap`s


class Options(Curves):
    """The parts of pieces that lie in a box."""

    low: Floats
    high: Floats
    low_ripple: Floats  # the valve term at those ends
    high_ripple: Floats
    vertex: Floats  # of the smooth part, at the last price


def _parabola_vertex(options: Options, at: Index, bend: Real, tilt: Real, close: float) -> Real:
    quadratic = options.quadratic[at] + bend
    vertex = where(quadratic > 0.0, -0.5 * (options.linear[at] + tilt) / quadratic, -inf)
    return clamp(vertex, options.low[at], options.high[at])


@only_with("growth", otherwise=_parabola_vertex)
def _vertex(options: Options, at: Index, bend: Real, tilt: Real, close: float) -> Real:
    """The minimum of the smooth part where it is convex. If it has none there, the end where it is least so."""
    low, high, rising = options.low[at], options.high[at], options.growth_rate[at] > 0.0
    power = where(options.quadratic[at] + bend > 0.0, options.vertex[at], where(rising, high, low))
    for _ in range(_NEWTON_STEPS):
        slope = smooth_slope(options, at, power) + fma(2.0 * bend, power, tilt)
        curvature = smooth_curvature(options, at, power) + 2.0 * bend
        moved = where(curvature > 0.0, clamp(power - slope / curvature, low, high), where(rising, low, high))
        # The error after a step is about its square times the rate.
        far, power = bits((moved - power) * (moved - power) * abs(options.growth_rate[at]) > close), moved
        if not far:
            break
    options.vertex[at] = power
    return power


@inlined
def _newton_step(
    options: Options, at: Index, power: Real, limit: Real, side: float, bend: Real, tilt: Real, snap: float
) -> tuple[Real, Real, int]:
    """From one end of an arc towards the other, while it is convex.

    Returns the output, and whether any step was long. If none was, a parabola gives the cost there to rounding.
    """
    left, right, _, _ = surroundings(options, at, power, snap)
    slope, curvature = right if side > 0.0 else left, curvature_at(options, at, power)
    descent, room = -side * (slope + fma(2.0 * bend, power, tilt)), side * (limit - power)
    step = where(curvature + 2.0 * bend > 0.0, clamp(descent / (curvature + 2.0 * bend), 0.0, room), 0.0)
    cost = fma(fma(0.5 * curvature, step, side * slope), step, cost_at(options, at, power))
    is_long = bits(step * fma(pi, options.rate[at], abs(options.growth_rate[at])) > _SHORT)
    return where(step >= room, limit, fma(side, step, power)), cost, is_long


@inlined
def _dip(
    options: Options, at: Index, ends: tuple[Real, Real], dips: Real, bend: Real, tilt: Real, snap: float
) -> tuple[Real, Real]:
    """The minimum on the arc. Both ends go at once, as each step waits for the one before."""
    (start, end), below, above = ends, ends[0], ends[1]
    below_cost, above_cost, top, bottom = start, end, where(dips, end, start), where(dips, start, end)
    for _ in range(_NEWTON_STEPS):
        below, below_cost, rises = _newton_step(options, at, below, top, 1.0, bend, tilt, snap)
        above, above_cost, falls = _newton_step(options, at, above, bottom, -1.0, bend, tilt, snap)
        if not rises | falls:
            break
    return _better((below, below_cost), (above, above_cost), bend, tilt)


@inlined
def _may_dip(options: Options, at: Index, start: Real, end: Real, bend: Real, tilt: Real) -> Real:
    """Whether the arc may have a minimum between its ends.

    Where an arc is convex, its valve term is so steep that only a smooth slope nearly as steep can cancel it.
    """
    first = smooth_slope(options, at, start) + fma(2.0 * bend, start, tilt)
    last = smooth_slope(options, at, end) + fma(2.0 * bend, end, tilt)
    curvature = greater(smooth_curvature(options, at, start), smooth_curvature(options, at, end)) + 2.0 * bend
    steepness, share, steepest = (
        options.steepness[at],
        curvature * options.width[at] / pi,
        greater(abs(first), abs(last)),
    )
    may_cancel = fma(share, share, steepest * steepest) > steepness * steepness
    return may_cancel & (start < end) & (first < steepness) & (last > -steepness)


@inlined
def _on_knot(options: Options, at: Index, power: Real) -> tuple[Real, Real]:
    """A valve point, or an end of the option; and its cost."""
    ripple = where(power == options.high[at], options.high_ripple[at], 0.0)
    return power, smooth_cost(options, at, power) + where(power == options.low[at], options.low_ripple[at], ripple)


@inlined
def _better(one: tuple[Real, Real], other: tuple[Real, Real], bend: Real, tilt: Real) -> tuple[Real, Real]:
    wins = fma(fma(bend, other[0], tilt), other[0], other[1]) < fma(fma(bend, one[0], tilt), one[0], one[1])
    return where(wins, other[0], one[0]), where(wins, other[1], one[1])


@inlined
def best_response(model: Model, options: Options, at: Index, bend: Real, tilt: Real) -> tuple[Real, Real, Real]:
    """The outputs, their costs, and how fast they rise as the tilt falls."""
    low, high, origin, rate = options.low[at], options.high[at], options.origin[at], options.rate[at]
    vertex, rippled = _vertex(options, at, bend, tilt, _CLOSE * model.snap), options.steepness[at] > 0.0
    if bits(rippled):
        number = floor((vertex - origin) * rate)
        start = where(rippled, clamp(valve_point(options, at, number), low, vertex), vertex)
        end = where(rippled, clamp(valve_point(options, at, number + 1.0), vertex, high), vertex)
        dips = _may_dip(options, at, start, end, bend, tilt)
        if bits(dips):
            best = _dip(options, at, (start, end), dips, bend, tilt, model.snap)
        else:
            best = _better(_on_knot(options, at, start), _on_knot(options, at, end), bend, tilt)
    else:
        best = vertex, smooth_cost(options, at, vertex)
    if bits((options.quadratic[at] + bend <= 0.0) & (low < high)):
        first = valve_point(options, at, floor((low - origin) * rate) + 1.0)
        last = valve_point(options, at, floor((high - origin) * rate))
        for power in (low, high, clamp(first, low, high), clamp(last, low, high)):
            best = _better(best, _on_knot(options, at, power), bend, tilt)
    power, cost = best
    turns = (power - origin) * rate
    is_free = (power > low) & (power < high) & ((abs(turns - rint(turns)) > 1e-9) | (options.steepness[at] == 0.0))
    if not bits(is_free):
        return power, cost, 0.0 * power
    curvature = curvature_at(options, at, power) + 2.0 * bend
    return power, cost, where(is_free & (curvature > 0.0), 1.0 / curvature, 0.0)
