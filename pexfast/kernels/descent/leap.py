"""A first step that looks past the ripples, as a long step would.

Where the valve term makes the cost concave, a unit belongs on a valve point, so it answers a price with one end of its
arc. It passes more arcs if they are small beside its range, or if their humps are low beside what it gains. A unit that
presses against the end of a fuel goes on to the next, if that pays for the jump. The unit that does it most cheaply
takes up the rest, and the leap is kept only if it gains.
"""

from math import inf, pi

from ..machine.compiling import compiled, inlined
from ..machine.lanes import Real, bits, clamp, floor, fma, greater, lesser, lowest_bit, rint, splat, sqrt, total, where
from ..machine.spans import Floats, Index, blocks
from ..model.balance import copy, delivered, weigh
from ..model.curve import ripple_at, smooth_cost, smooth_curvature, smooth_slope, valve_point
from ..model.position import allowed_range, cross, locate, narrowed
from ..model.state import State
from ..model.tables import Curves, Model, Pieces
from . import slack
from .levelling import Scratch, leveller

_REACH = 0.01  # a unit may pass this share of its range, times the number of its arcs
_NEAR = 0.2  # of an arc: a unit this near a valve point belongs to it
_FEW_ON_HUMPS = 0.125  # a share of the units that have humps
_HIGH_HUMP = 4.0  # it bends down this many times as much as the smooth part bends up
_LOW_HUMP = 0.3  # it passes any, at a price this share of the valve term's steepest slope from its own slope
_GRAIN = 0.4  # an imbalance of this many mean arcs, times the root of their number, is left to whole units
_MOST_HOPS = 3
_FEW = 16  # units: in such a fleet the one off its valve points matters, and both ways to round are tried


@inlined
def _keeps_to_valve_points(held: Curves, at: Index, bend: Real) -> Real:
    return pi * held.rate[at] * held.steepness[at] > greater(bend, 0.0)


@inlined
def _reach(held: Pieces, at: Index) -> Real:
    """How many ripples are too small to matter."""
    arcs = (held.high[at] - held.low[at]) * held.rate[at]
    return floor(_REACH * arcs * arcs)


@inlined
def is_far_from_minimum(model: Model, now: State) -> bool:
    """Whether more than a few units are well up on humps. It is quicker than a survey."""
    held, count = now.held, splat(0.0)
    for at in blocks(model.n_units):
        power = now.power[at]
        turns = (power - held.origin[at]) * held.rate[at]
        room = lesser(held.high[at] - power, power - held.low[at]) * held.rate[at]
        is_concave = _keeps_to_valve_points(held, at, _HIGH_HUMP * smooth_curvature(held, at, power))
        count += where(is_concave, where(lesser(abs(turns - rint(turns)), room) > _NEAR, 1.0, 0.0) - _FEW_ON_HUMPS, 0.0)
    return total(count) > 1.0


@inlined
def has_low_barriers(model: Model, now: State) -> bool:
    """Without them, a start that is near a minimum belongs to it."""
    held, found = now.held, model.seamed
    for at in blocks(model.n_units):
        bend = smooth_curvature(held, at, now.power[at])
        is_small = where(_keeps_to_valve_points(held, at, _HIGH_HUMP * bend), _reach(held, at), 1.0) > 0.0
        found |= bits(is_small & _keeps_to_valve_points(held, at, bend))
    return found != 0


@inlined
def _chart(model: Model, now: State, own: Scratch) -> float:
    """Outputs are counted in arcs where the unit keeps to valve points. Returns the grain."""
    held, arcs, loss_price = now.held, splat(0.0), 2.0 * own.price
    for at in blocks(model.n_units):
        power, rate, span = now.power[at], held.rate[at], held.high[at] - held.low[at]
        bend = smooth_curvature(held, at, power)
        snaps = _keeps_to_valve_points(held, at, bend)
        bend = greater(bend, model.least_stiffness) + greater(loss_price * model.units.loss_own[at], 0.0)
        give, place = where(snaps, rate, 1.0) / bend, where(snaps, (power - held.origin[at]) * rate, power)
        own.gain[at], own.step[at] = now.weight[at] * give, where(snaps, held.width[at], 0.0)
        own.offset[at] = fma(fma(own.price, now.weight[at], -smooth_slope(held, at, power)), give, place)
        reach = _reach(held, at)
        own.arc_low[at], own.arc_high[at] = floor(place + _NEAR) - reach, floor(place + (1.0 - _NEAR)) + reach
        own.slack[at] = _LOW_HUMP * held.steepness[at] * give
        # The last arc is cut short, so its upper end has a ripple to pay for.
        high = held.high[at]
        turns = (high - held.origin[at]) * rate
        own.last_knot[at] = last_knot = greater(valve_point(held, at, floor(turns)), held.low[at])
        toll = ripple_at(held, at, high) / greater(high - last_knot, model.snap)
        own.past_last[at] = where(snaps, fma(toll, give, 0.5 * (floor(turns) + turns)), -inf)
        arcs += lesser(own.step[at], span)
    return _GRAIN * total(arcs) / sqrt(float(model.n_units))


@inlined
def _respond(model: Model, now: State, own: Scratch, at: Index, rise: float) -> tuple[Real, Real]:
    gain, step, held = own.gain[at], own.step[at], now.held
    wish = fma(rise, gain, own.offset[at])
    knot = rint(clamp(clamp(wish, own.arc_low[at], own.arc_high[at]), wish - own.slack[at], wish + own.slack[at]))
    top = where(wish < own.past_last[at], own.last_knot[at], held.high[at])
    power = clamp(where(step > 0.0, fma(knot, step, held.origin[at]), wish), held.low[at], top)
    return power, where(power == wish, gain, 0.0)


@inlined
def _fill(model: Model, now: State, own: Scratch, under: Floats, over: Floats, share: float) -> None:
    """Units on valve points go from one response to the other one by one, for as long as that comes nearer."""
    owed = splat(0.0)
    for at in blocks(model.n_units):
        start, end, steps = under[at], over[at], own.step[at] > 0.0
        own.moved[at] = where(steps, start, lesser(fma(share, end - start, start), end))
        owed += where(steps, now.weight[at] * (end - start), 0.0)
    left = share * total(owed)
    for at in blocks(model.n_units):
        stepping = bits((own.step[at] > 0.0) & (under[at] < over[at]))
        while stepping:
            unit = at.start + lowest_bit(stepping)
            jump, stepping = now.weight[unit] * (over[unit] - under[unit]), stepping & (stepping - 1)
            is_nearer = 2.0 * left > jump
            own.moved[unit], left = where(is_nearer, over[unit], under[unit]), where(is_nearer, left - jump, left)
            if is_nearer == (left < 0.0):
                own.spare_unit, own.spare_output = unit, where(is_nearer, under[unit], over[unit])


_level = leveller(_respond, _fill)


@inlined
def leaves_many_to_level(model: Model, now: State, own: Scratch) -> bool:
    """After a leap: whether more than a few units neither keep to valve points nor stand at an end."""
    count = splat(0.0)
    for at in blocks(model.n_units):
        power = now.power[at]
        count += where((own.step[at] == 0.0) & (power > now.held.low[at]) & (power < now.held.high[at]), 1.0, 0.0)
    return total(count) > 3.0


@compiled
def _hop(model: Model, now: State, own: Scratch) -> bool:
    """Returns whether any unit changed its fuel."""
    pieces, hopped = model.pieces, False
    for position in range(model.n_split):
        unit = model.split[position]
        piece, power, worth = now.piece[unit], now.power[unit], own.price * now.weight[unit]
        side = 1 if smooth_slope(pieces, piece, power) < worth else -1
        edge, seam = pieces.high[piece] if side > 0 else pieces.low[piece], piece - (side < 0)
        low, high = narrowed(now, unit, -inf, inf)
        if not (seam >= 0 and pieces.seam[seam] >= 0.0 and abs(edge - power) <= own.step[unit] and low < edge < high):
            continue
        other = piece + side
        bend = greater(smooth_curvature(pieces, other, edge), model.least_stiffness)
        wish = clamp(edge + (worth - smooth_slope(pieces, other, edge)) / bend, pieces.low[other], pieces.high[other])
        if smooth_cost(pieces, other, wish) - smooth_cost(pieces, piece, power) < worth * (wish - power):
            cross(model, now, unit, side)
            hopped = True
    return hopped


@compiled
def leap(
    model: Model, now: State, own: Scratch, taker: slack.Scratch, start: Floats, supply: float, cost: float
) -> bool:
    """From `now.power`, which is located and costs `cost`. `start` is scratch. Returns whether it moved."""
    copy(now.power, start)
    for hops in range(_MOST_HOPS + 1):
        weigh(model, now, now.power)
        own.spare_unit = -1
        _level(model, now, own, supply - delivered(model, now.power) if hops else 0.0, _chart(model, now, own))
        copy(own.moved, now.power)
        if not (model.seamed and hops < _MOST_HOPS and _hop(model, now, own)):
            break
    low, high = allowed_range(model, now)
    reached = slack.take_up_slack(model, taker, now.power, supply, low, high)
    if own.spare_unit >= 0 and (model.n_units <= _FEW or not reached < cost):
        own.moved[own.spare_unit] = own.spare_output
        other = slack.take_up_slack(model, taker, own.moved, supply, low, high)
        if other < reached:
            copy(own.moved, now.power)
            reached = other
    if not reached < cost:
        copy(start, now.power)
    locate(model, now)
    return reached < cost
