"""Many exchanges at once: every unit moves downhill against one price.

Replace each valve term by its tangent on the unit's arc, and beyond the arc by its steepest slope. That is a convex
upper bound on the cost, exact at the current output, and its best response to a price λ is three nested clamps. A
bracketed secant search finds the λ at which the responses balance. On quadratic units this is the equal incremental
cost solution.
"""

from math import inf

from ..machine.compiling import compiled, inlined
from ..machine.lanes import clamp, fma, greater, lesser, splat, total, where
from ..machine.packed import Column, Packed
from ..machine.spans import Floats, blocks
from ..model.balance import blend, copy, loss
from ..model.curve import smooth_slope
from ..model.evaluate import total_cost
from ..model.progress import current_cost
from ..model.state import State
from ..model.tables import Model

_MOST_PROBES = 24
_COST_ROUNDING = 1e-14


class Scratch(Packed):
    price: float  # of the last sweep, where the next one starts
    # How each unit answers a price.
    gain: Column
    offset: Column
    tilt: Column
    slack: Column
    arc_low: Column
    arc_high: Column
    # Responses: the latest, and the nearest that fall short and that overshoot. They trade places.
    trial: Column
    under: Column
    over: Column
    difference: Column


@inlined
def _prepare(model: Model, now: State, own: Scratch, price: float) -> None:
    held, units = now.held, model.units
    for at in blocks(model.n_units):
        power, below, above = now.power[at], now.knot_below[at], now.knot_above[at]
        stiffness = greater(2.0 * held.quadratic[at], model.least_stiffness)
        # The jitter parts identical units, which would otherwise stop together on a concave arc.
        give = 1.0 / fma(2.0 * abs(price), greater(units.loss_above[at], 0.0), stiffness * units.jitter[at])
        smooth = smooth_slope(held, at, power)
        slope = where(power < held.high[at], now.rise[at], where(power > held.low[at], now.fall[at], smooth))
        on_knot = above - below > 1.5 * held.width[at]
        own.gain[at] = now.weight[at] * give
        own.offset[at] = fma(-smooth, give, power)
        own.tilt[at] = (slope - smooth) * give
        own.slack[at] = held.steepness[at] * give
        own.arc_low[at] = where(on_knot, power, below)
        own.arc_high[at] = where(on_knot, power, above)


@inlined
def _respond(model: Model, now: State, own: Scratch, price: float, out: Floats) -> float:
    """Every unit's response to the price, and the power that they deliver."""
    held = now.held
    sums = splat(0.0)
    for at in blocks(model.n_units):
        free, slack = fma(price, own.gain[at], own.offset[at]), own.slack[at]
        on_arc = clamp(free - own.tilt[at], own.arc_low[at], own.arc_high[at])
        power = clamp(clamp(on_arc, free - slack, free + slack), held.low[at], held.high[at])
        out[at] = power
        sums += power
    return total(sums) - loss(model, out)


@compiled
def sweep(
    model: Model, now: State, own: Scratch, supply: float, cheapest: float, dearest: float, grain: float
) -> float:
    """Move all units, still delivering `supply`. The price lies between the two extreme slopes given.

    The search stops once a response is within `grain` MW of balance. Returns the saving, or -inf if nothing moved.
    """
    price = clamp(own.price, cheapest, dearest)
    _prepare(model, now, own, price)
    trial, under, over = own.trial, own.under, own.over
    low, high, shortfall, surplus = cheapest, dearest, inf, inf
    pull_up, pull_down, stride, side = 0.0, 0.0, model.price_spread, 0
    for _ in range(_MOST_PROBES):
        excess = _respond(model, now, own, price, trial) - supply
        if abs(excess) <= model.balance_noise:
            under, over, shortfall, surplus = trial, trial, 0.0, 1.0
            break
        # The Illinois rule: an end that stays twice in a row pulls half as hard.
        if excess < 0.0:
            pull_down *= where(side < 0, 0.5, 1.0)
            low, shortfall, pull_up, side, under, trial = price, -excess, -excess, -1, trial, under
        else:
            pull_up *= where(side > 0, 0.5, 1.0)
            high, surplus, pull_down, side, over, trial = price, excess, excess, 1, trial, over
        if shortfall + surplus == inf:
            if low >= high:
                return -inf
            price, stride = clamp(price - side * stride, low, high), 4.0 * stride
        elif lesser(shortfall, surplus) <= grain:
            break
        else:
            price = fma(high - low, pull_up / (pull_up + pull_down), low)
    if shortfall + surplus == inf:
        return -inf
    own.price = price
    blend(model, under, over, shortfall, shortfall + surplus, trial, own.difference)
    before = current_cost(model, now)
    saving = before - total_cost(model, trial)
    if saving < -_COST_ROUNDING * abs(before):
        return -inf
    copy(trial, now.power)
    return saving - _COST_ROUNDING * abs(before)
