"""One unit's best response to a price: the exact minimum of cost(p) − price·p + bend·(p − anchor)².

Write it as a parabola plus the valve term, which is zero on valve points and positive between them.
If the parabola is concave, so is each arc: the minimum is at an end, or at the first or last valve point.
If it is convex, the minimum is on the arc that holds the parabola's own: at either end, or at a stationary point of the
convex stretch next to an end. There Newton's method, started from that end, converges monotonically.
"""

from math import inf, pi

from ..machine.compiling import compiled, inlined
from ..machine.lanes import clamp, floor, fma, greater, lesser
from ..machine.spans import Floats
from ..model.curve import cost_at, curvature_at, smooth_cost, surroundings, valve_point
from ..model.position import piece_from
from ..model.tables import Model

_NEWTON_STEPS = 40


@compiled
def _stationary_point(model: Model, piece: int, power: float, limit: float, bend: float, tilt: float) -> float:
    """Go downhill from `power` towards `limit` on the cost plus bend·p² + tilt·p, while that is convex."""
    upwards = limit > power
    for _ in range(_NEWTON_STEPS):
        left, right, _, _ = surroundings(model.pieces, piece, power, model.snap)
        slope = (right if upwards else left) + fma(2.0 * bend, power, tilt)
        curvature = curvature_at(model.pieces, piece, power) + 2.0 * bend
        step = -slope / curvature
        if not (curvature > 0.0 and (step if upwards else -step) > 1e4 * model.snap):
            break
        power = lesser(power + step, limit) if upwards else greater(power + step, limit)
        if power == limit:
            break
    return power


@compiled
def piece_cost(model: Model, piece: int, power: float) -> float:
    pieces = model.pieces
    if power == pieces.low[piece]:
        return pieces.low_cost[piece]
    return pieces.high_cost[piece] if power == pieces.high[piece] else cost_at(pieces, piece, power)


@inlined
def best_response(
    model: Model, candidates: Floats, unit: int, low: float, high: float, price: float, bend: float, anchor: float
) -> tuple[float, float]:
    """The best allowed output in [low, high], and its fuel cost. `candidates` is scratch for four."""
    pieces = model.pieces
    tilt = -fma(2.0 * bend, anchor, price)
    best, best_power, best_cost = inf, low, inf
    piece = piece_from(model, unit, low)
    while piece <= model.units.last_piece[unit] and pieces.low[piece] <= high:
        start, end = greater(pieces.low[piece], low), lesser(pieces.high[piece], high)
        quadratic, linear = pieces.quadratic[piece] + bend, pieces.linear[piece] + tilt
        rate, origin, steepness = pieces.rate[piece], pieces.origin[piece], pieces.steepness[piece]
        below, above, count = -inf, inf, 0
        if fma(2.0 * quadratic, end, linear) + steepness <= 0.0 and quadratic >= 0.0:
            candidates[0], count = end, 1
        elif fma(2.0 * quadratic, start, linear) - steepness >= 0.0 and quadratic >= 0.0:
            candidates[0], count = start, 1
        elif quadratic <= 0.0:
            below = valve_point(pieces, piece, floor((start - origin) * rate) + 1.0)
            above = valve_point(pieces, piece, floor((end - origin) * rate))
            candidates[0], candidates[1] = start, end
            candidates[2], candidates[3], count = clamp(below, start, end), clamp(above, start, end), 4
        elif steepness == 0.0:
            candidates[0], count = clamp(-0.5 * linear / quadratic, start, end), 1
        else:
            number = floor((clamp(-0.5 * linear / quadratic, start, end) - origin) * rate)
            below, above = valve_point(pieces, piece, number), valve_point(pieces, piece, number + 1.0)
            start, end = clamp(below, start, end), clamp(above, start, end)
            candidates[0], candidates[1], count = start, end, 2
            middle = clamp(0.5 * (below + above), start, end)
            # On a convex stretch the valve term's slope is at least this steep, squared. The parabola must cancel it.
            bend_share = 2.0 * quadratic / (pi * rate)
            least_square = steepness * steepness - bend_share * bend_share
            for edge in (start, end):
                slope = fma(2.0 * quadratic, edge, linear)
                if slope * slope > least_square and slope * (middle - edge) < 0.0:
                    candidates[count] = _stationary_point(model, piece, edge, middle, bend, tilt)
                    count += 1
        for position in range(count):
            power = candidates[position]
            on_valve_point = (power == below) | (power == above) | (steepness == 0.0)
            cost = smooth_cost(pieces, piece, power) if on_valve_point else piece_cost(model, piece, power)
            value = fma(fma(bend, power, tilt), power, cost)
            if value < best:
                best, best_power, best_cost = value, power, cost
        piece += 1
    return best_power, best_cost
