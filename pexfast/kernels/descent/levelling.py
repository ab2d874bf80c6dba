"""Move every unit against one price, on a convex model of its cost, until they balance.

The model is the smooth part's parabola, plus the valve term's tangent on the unit's arc and its steepest slope beyond.
Its best response to a price λ is three nested clamps. On quadratic units this is the equal incremental cost solution.
Losses enter by their weights and by B's diagonal.
"""

from collections.abc import Callable
from math import inf

from ..machine.compiling import compiled, inlined, named, only_with
from ..machine.lanes import Real, bits, clamp, fma, greater, lesser, splat, total, where
from ..machine.packed import Column, Packed
from ..machine.spans import Floats, Index, blocks
from ..model.balance import copy, mix, weight_at
from ..model.curve import curvature_at, smooth_curvature, smooth_slope
from ..model.state import State
from ..model.tables import Model
from .bracket import Bracket, is_closed, is_inside, narrow, next_price, open_bracket, share_of_surplus

_MOST_PROBES, _MOST_FOLLOWINGS = 40, 12
_NARROW = 0.1
_TRUSTED = 0.05  # the valve term's curvature may cut the stiffness to this share


class Scratch(Packed):
    price: float  # of the last levelling, where the next one starts
    rise: float  # in that levelling
    levy: float  # on emissions, with the trait "cap"
    spare_unit: int  # in a leap: one that might as well have gone to this other output, or -1
    spare_output: float
    bracket: Bracket
    # Each unit's model.
    slope: Column
    bend: Column
    valve_slope: Column
    valve_bend: Column
    emission_slope: Column
    emission_bend: Column
    arc_low: Column
    arc_high: Column
    # How it answers a rise in the price.
    give: Column
    gain: Column
    offset: Column
    tilt: Column
    slack: Column
    step: Column  # in a leap: between its valve points, or 0 if it does not keep to them
    last_knot: Column  # its highest valve point ...
    past_last: Column  # ... and the wish from which it goes beyond that
    moved: Column  # the result
    # Responses: the latest, and the nearest that fall short and that overshoot.
    trial: Column
    under: Column
    over: Column


@inlined
def chart(model: Model, now: State, own: Scratch, daring: float) -> None:
    """After a survey. With a `daring` of 1, not 0, steps are Newton's where the cost is convex, and may overshoot."""
    held = now.held
    for at in blocks(model.n_units):
        power, below, above = now.power[at], now.knot_below[at], now.knot_above[at]
        smooth, bend = smooth_slope(held, at, power), smooth_curvature(held, at, power)
        if model.rippled:
            slope = where(power < held.high[at], now.rise[at], where(power > held.low[at], now.fall[at], smooth))
            on_knot = above - below > 1.5 * held.width[at]
            own.valve_slope[at], own.valve_bend[at] = slope - smooth, daring * (curvature_at(held, at, power) - bend)
            own.arc_low[at], own.arc_high[at] = where(on_knot, power, below), where(on_knot, power, above)
        own.slope[at], own.bend[at] = smooth, bend


@only_with("cap", otherwise=lambda own, at, slope, bend: (slope, bend))
def _levied(own: Scratch, at: Index, slope: Real, bend: Real) -> tuple[Real, Real]:
    return fma(own.levy, own.emission_slope[at], slope), fma(own.levy, own.emission_bend[at], bend)


@inlined
def tune(model: Model, now: State, own: Scratch) -> None:
    units, loss_price = model.units, 2.0 * own.price
    for at in blocks(model.n_units):
        slope, bend = _levied(own, at, own.slope[at], own.bend[at])
        bend = greater(bend, model.least_stiffness) + greater(loss_price * units.loss_own[at], 0.0)
        if model.rippled:
            # The jitter parts identical units, which would otherwise stop together on a concave arc.
            true_bend = bend + own.valve_bend[at]
            bend = clamp(abs(true_bend), _TRUSTED * bend, bend) * where(true_bend > 0.0, 1.0, units.jitter[at])
        own.give[at] = give = 1.0 / bend
        own.gain[at], own.offset[at] = (
            now.weight[at] * give,
            fma(fma(own.price, now.weight[at], -slope), give, now.power[at]),
        )
        if model.rippled:
            own.tilt[at], own.slack[at] = own.valve_slope[at] * give, now.held.steepness[at] * give


@inlined
def respond(model: Model, now: State, own: Scratch, at: Index, rise: float) -> tuple[Real, Real]:
    """The outputs at a price this much above the one tuned at, and how fast they rise with it."""
    gain = own.gain[at]
    wish = fma(rise, gain, own.offset[at])
    if model.rippled:
        slack, on_arc = own.slack[at], wish - own.tilt[at]
        wish = clamp(clamp(on_arc, own.arc_low[at], own.arc_high[at]), wish - slack, wish + slack)
        gain = where((wish == own.arc_low[at]) | (wish == own.arc_high[at]), 0.0, gain)
    power = clamp(wish, now.held.low[at], now.held.high[at])
    return power, where(power == wish, gain, 0.0)


@inlined
def _mix(model: Model, now: State, own: Scratch, under: Floats, over: Floats, share: float) -> None:
    mix(under, over, share, own.moved)


def leveller(answer: Callable[..., tuple[Real, Real]], join: Callable[..., None]) -> Callable[..., bool]:
    def level(model: Model, now: State, own: Scratch, need: float, grain: float) -> bool:
        """Leave in `own.moved` the responses that deliver `need` more. False if even the furthest do not.

        Once a response is within `grain` MW of that, it is mixed with one from the other side.
        """
        bracket, rise = own.bracket, 0.0
        trial, under, over = own.trial, own.under, own.over  # they trade places
        open_bracket(bracket, model.price_spread + 0.25 * abs(own.price - model.typical_price))
        for _ in range(_MOST_PROBES):
            sums, gains = splat(0.0), splat(0.0)
            for at in blocks(model.n_units):
                power, gain = answer(model, now, own, at, rise)
                trial[at], weight = power, now.weight[at]
                sums, gains = fma(weight, power - now.power[at], sums), fma(weight, gain, gains)
            excess, own.rise = total(sums) - need, rise
            if abs(excess) <= 2.0 * model.balance_noise:
                own.price += rise
                copy(trial, own.moved)
                return True
            narrow(bracket, rise, excess)
            if excess < 0.0:
                under, trial = trial, under
            else:
                over, trial = trial, over
            # Many like units may make one step that is larger than the grain.
            is_narrow = grain > 0.0 and bracket.high - bracket.low < _NARROW * model.price_spread
            if is_narrow or (is_closed(bracket) and lesser(bracket.shortfall, bracket.surplus) <= grain):
                break
            # A step that rounding would swallow is lengthened, to find the other side.
            step = greater((abs(excess) + 0.5 * grain) / total(gains), 4e-16 * abs(rise))
            rise = next_price(bracket, rise + step if excess < 0.0 else rise - step)
            if not is_inside(bracket, rise):
                break
        if not is_closed(bracket):
            copy(under if bracket.low > -inf else over, own.moved)
            return False
        own.price += own.rise
        join(model, now, own, under, over, share_of_surplus(bracket))
        return True

    return compiled(named(level, f"level_by{join.__name__}"))


level = leveller(respond, _mix)


@compiled
def follow_losses(model: Model, now: State, own: Scratch, supply: float, tolerance: float) -> None:
    """After a levelling, renew the weights and take one Newton step on the price, again and again.

    That is far quicker than more levellings. It stops once no slope changes by `tolerance`, or the price would jump.
    """
    units, moved, rise, tuned = model.units, own.moved, own.rise, own.price - own.rise
    for _ in range(_MOST_FOLLOWINGS):
        sums, gains, far = splat(0.0), splat(0.0), 0
        for at in blocks(model.n_units):
            weight, give, output = weight_at(model, moved, at), own.give[at], moved[at]
            pull = fma(greater(2.0 * tuned * units.loss_own[at], 0.0), output - now.power[at], tuned * weight)
            own.gain[at], own.offset[at] = weight * give, fma(pull - own.slope[at], give, now.power[at])
            power, gain = respond(model, now, own, at, rise)
            supplied = 0.5 * (1.0 + weight - units.loss_linear[at]) * output
            sums, gains = sums + fma(weight, power - output, supplied), fma(weight, gain, gains)
        step = (supply + model.loss_constant - total(sums)) / total(gains)
        if not abs(step) < model.price_spread + 0.1 * abs(tuned):
            break
        rise += step
        for at in blocks(model.n_units):
            power = respond(model, now, own, at, rise)[0]
            moved[at], far = power, far | bits(abs(power - moved[at]) > tolerance * own.give[at])
        if not far:
            break
    own.price = tuned + rise
