"""A levelling that looks past the ripples, as a long step would.

Where the valve term makes the cost concave, a unit belongs on a valve point: so it answers the price with one end of
its arc, by the arc's chord. If its arcs are small beside its range, it may pass several. A unit that presses against
the end of a fuel goes on to the next, if that pays for the jump.
"""

from math import inf, pi

from ..machine.compiling import compiled, inlined
from ..machine.lanes import Real, bits, clamp, floor, fma, greater, lesser, lowest_bit, rint, splat, total, where
from ..machine.spans import Floats, Index, blocks
from ..model.curve import cost_at, smooth_cost, smooth_curvature, smooth_slope
from ..model.position import cross, narrowed
from ..model.state import State
from ..model.tables import Model
from .levelling import Scratch, leveller

_REACH = 0.02  # a unit may pass this share of its range, times the number of its arcs
_GRAIN = 1.0  # of the mean arc: an imbalance that is left to whole units, one by one


@inlined
def _chart(model: Model, now: State, own: Scratch) -> tuple[float, bool]:
    """Returns the grain, and whether every unit that can move keeps to valve points."""
    held, arcs, smooth = now.held, splat(0.0), 0
    for at in blocks(model.n_units):
        power, low, high, width, rate = now.power[at], held.low[at], held.high[at], held.width[at], held.rate[at]
        bend = smooth_curvature(held, at, power)
        snaps = pi * rate * held.steepness[at] > greater(bend, 0.0)
        give = 1.0 / (greater(bend, model.least_stiffness) + greater(2.0 * own.price * model.units.loss_own[at], 0.0))
        start, end = greater(now.knot_below[at], low), lesser(now.knot_above[at], high)
        chord = (cost_at(held, at, end) - cost_at(held, at, start)) / greater(end - start, model.snap)
        middle = (0.5 * (now.knot_below[at] + now.knot_above[at]) - held.origin[at]) * rate
        scale = where(snaps, rate, 1.0) * give
        own.gain[at], own.step[at] = now.weight[at] * scale, where(snaps, width, 0.0)
        own.offset[at] = fma(-where(snaps, chord, smooth_slope(held, at, power)), scale, where(snaps, middle, power))
        reach = floor(_REACH * (high - low) * (high - low) * rate * rate) * width
        own.arc_low[at] = where(snaps, greater(start - reach, low), low)
        own.arc_high[at] = where(snaps, lesser(end + reach, high), high)
        arcs, smooth = arcs + where(snaps, end - start, 0.0), smooth | bits((own.step[at] == 0.0) & (low < high))
    return _GRAIN * total(arcs) / model.n_units, smooth == 0


@inlined
def _respond(model: Model, now: State, own: Scratch, at: Index, price: float) -> tuple[Real, Real]:
    gain, step = own.gain[at], own.step[at]
    wish = fma(price, gain, own.offset[at])
    power = clamp(
        where(step > 0.0, fma(rint(wish), step, now.held.origin[at]), wish), own.arc_low[at], own.arc_high[at]
    )
    return power, where(power == wish, gain, 0.0)


@inlined
def _fill(model: Model, now: State, own: Scratch, under: Floats, over: Floats, share: float) -> None:
    """Units on valve points go from one response to the other one by one, so that only one stops in between."""
    owed = 0.0
    for at in blocks(model.n_units):
        start, end = under[at], over[at]
        stepping = bits((own.step[at] > 0.0) & (start < end))
        own.moved[at] = where(own.step[at] > 0.0, start, lesser(fma(share, end - start, start), end))
        while stepping:
            unit = at.start + lowest_bit(stepping)
            owed, stepping = fma(share * now.weight[unit], over[unit] - under[unit], owed), stepping & (stepping - 1)
    for at in blocks(model.n_units):
        stepping = bits((own.step[at] > 0.0) & (under[at] < over[at]))
        while stepping and owed > 0.0:
            unit = at.start + lowest_bit(stepping)
            own.moved[unit] = lesser(fma(owed, now.penalty[unit], under[unit]), over[unit])
            owed, stepping = fma(-now.weight[unit], over[unit] - under[unit], owed), stepping & (stepping - 1)


_level = leveller(_respond, _fill)


@compiled
def leap(model: Model, now: State, own: Scratch, need: float) -> bool:
    """After a survey. Leaves `own.moved`, and returns whether its units are on valve points, but for one."""
    grain, all_snap = _chart(model, now, own)
    _level(model, now, own, need, grain)
    return all_snap


@compiled
def hop(model: Model, now: State, own: Scratch) -> bool:
    """Returns whether any unit changed its fuel."""
    pieces, hopped = model.pieces, False
    for position in range(model.n_split):
        unit = model.split[position]
        piece, power, worth = now.piece[unit], now.power[unit], own.price * now.weight[unit]
        side = 1 if smooth_slope(pieces, piece, power) < worth else -1
        edge = pieces.high[piece] if side > 0 else pieces.low[piece]
        seam = piece - (side < 0)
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
