"""Move every unit against one price, on a convex model of its cost, until they balance.

The model is the smooth part's parabola, plus the valve term's tangent on the unit's arc and its steepest slope beyond.
Its best response to a price λ is three nested clamps. On quadratic units this is the equal incremental cost solution.
Losses enter by their weights and by B's diagonal.
"""

from collections.abc import Callable
from math import inf

from ..machine.compiling import compiled, inlined, named, only_with
from ..machine.lanes import Real, clamp, fma, greater, lesser, splat, total, where
from ..machine.packed import Column, Packed
from ..machine.spans import Floats, Index, blocks
from ..model.balance import copy, mix
from ..model.curve import curvature_at, smooth_curvature, smooth_slope
from ..model.state import State
from ..model.tables import Model
from .bracket import Bracket, is_closed, is_inside, narrow, next_price, open_bracket, share_of_surplus

_MOST_PROBES = 40
_TRUSTED = 0.3  # the valve term's curvature counts if it leaves this share of the stiffness


class Scratch(Packed):
    price: float  # of the last levelling, where the next one starts
    levy: float  # on emissions, with the trait "cap"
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
    # How it answers a price.
    gain: Column
    offset: Column
    tilt: Column
    slack: Column
    step: Column  # in a leap: between its valve points, or 0 if it does not keep to them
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
            bend = where(true_bend > _TRUSTED * bend, true_bend, bend * units.jitter[at])
        give = 1.0 / bend
        own.gain[at], own.offset[at] = now.weight[at] * give, fma(-slope, give, now.power[at])
        if model.rippled:
            own.tilt[at], own.slack[at] = own.valve_slope[at] * give, now.held.steepness[at] * give


@inlined
def respond(model: Model, now: State, own: Scratch, at: Index, price: float) -> tuple[Real, Real]:
    """The outputs, and how fast they rise with the price."""
    gain = own.gain[at]
    wish = fma(price, gain, own.offset[at])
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
        bracket, price = own.bracket, own.price
        trial, under, over = own.trial, own.under, own.over  # they trade places
        open_bracket(bracket, model.price_spread + 0.25 * abs(price - model.typical_price))
        for _ in range(_MOST_PROBES):
            sums, gains = splat(0.0), splat(0.0)
            for at in blocks(model.n_units):
                power, gain = answer(model, now, own, at, price)
                trial[at], weight = power, now.weight[at]
                sums, gains = fma(weight, power - now.power[at], sums), fma(weight, gain, gains)
            excess = total(sums) - need
            if abs(excess) <= 2.0 * model.balance_noise:
                own.price = price
                copy(trial, own.moved)
                return True
            narrow(bracket, price, excess)
            if excess < 0.0:
                under, trial = trial, under
            else:
                over, trial = trial, over
            if is_closed(bracket) and lesser(bracket.shortfall, bracket.surplus) <= grain:
                break
            # A step that rounding would swallow is lengthened, to find the other side.
            step = greater(abs(excess) / total(gains), 4e-16 * abs(price))
            price = next_price(bracket, price + step if excess < 0.0 else price - step)
            if not is_inside(bracket, price):
                break
        if not is_closed(bracket):
            copy(under if bracket.low > -inf else over, own.moved)
            return False
        own.price = price
        join(model, now, own, under, over, share_of_surplus(bracket))
        return True

    return compiled(named(level, f"level_by{join.__name__}"))


level = leveller(respond, _mix)
