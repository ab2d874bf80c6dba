"""Power exchange, carried to a true local minimum.

An iteration is one exchange between the unit with the lowest right-hand slope and the one with the highest left-hand
slope, or one sweep of all units. A sweep does most of the work at the start, and returns whenever pairs are slow.
The descent ends when no pair gains, to first or to second order.
"""

from math import inf, nan

from ..machine.compiling import compiled, inlined
from ..machine.lanes import LANES, bits, greater, least, lesser, lowest_bit, most, splat, total, where
from ..machine.packed import IntColumn, Packed
from ..machine.spans import Floats, block_at, blocks, indices
from ..model.balance import delivered
from ..model.curve import curvature_at
from ..model.position import locate, survey_all
from ..model.progress import Progress, count_iterations, may_iterate
from ..model.state import State
from ..model.tables import Model
from . import sweep
from .exchange import exchange, slope_tolerance

_EXCHANGES_PER_SWEEP = 12
_FIRST_GRAIN = 0.1

# The cheapest unit to raise and the dearest to lower, each followed by its slope per MW delivered.
Extremes = tuple[int, float, int, float]


class Scratch(Packed):
    listed: IntColumn  # the units whose slopes are tied
    sweep: sweep.Scratch


@inlined
def _extremes_without(model: Model, now: State, first: int, second: int) -> Extremes:
    lowest, highest, riser, faller = splat(inf), splat(-inf), splat(0.0), splat(0.0)
    units = indices(block_at(0))
    for at in blocks(model.n_units):
        penalty = where((units == first) | (units == second), nan, now.penalty[at])
        rise, fall = now.rise[at] * penalty, now.fall[at] * penalty
        riser, faller = where(rise < lowest, units, riser), where(fall > highest, units, faller)
        lowest, highest, units = lesser(rise, lowest), greater(fall, highest), units + LANES
    cheapest, dearest = least(lowest), most(highest)
    riser, faller = where(lowest == cheapest, riser, inf), where(highest == dearest, faller, inf)
    return int(least(riser)), cheapest, int(least(faller)), dearest


@inlined
def extremes(model: Model, now: State) -> Extremes:
    return _extremes_without(model, now, -1, -1)


@inlined
def _including(now: State, unit: int, others: Extremes) -> Extremes:
    """Without losses only."""
    riser, cheapest, faller, dearest = others
    rise, fall = now.rise[unit], now.fall[unit]
    riser, faller = where(rise < cheapest, unit, riser), where(fall > dearest, unit, faller)
    return riser, lesser(rise, cheapest), faller, greater(fall, dearest)


@inlined
def _may_gain_when_level(model: Model, now: State, unit: int) -> bool:
    """Whether the cost bends down at this unit: on a concave arc, at a concave kink, or through the losses."""
    units = model.units
    if not -inf < now.fall[unit] <= now.rise[unit] < inf and model.n_split:
        return True  # at the end of a piece, where the next one may bend either way
    price = where(now.rise[unit] < inf, now.rise[unit], now.fall[unit]) * now.penalty[unit]
    loss_bend = 2.0 * lesser(price * units.loss_below[unit], price * units.loss_above[unit])
    return curvature_at(now.held, unit, now.power[unit]) + loss_bend < 0.0


@compiled
def _exchange_among_ties(
    model: Model, now: State, own: Scratch, run: Progress, cheapest: float, dearest: float, every_pair: bool
) -> bool:
    """Try the other pairs whose slopes overlap or are level. Returns whether one moved."""
    tolerance = slope_tolerance(model, cheapest)
    count = 0
    for at in blocks(model.n_units):
        rise, fall = now.rise[at] * now.penalty[at], now.fall[at] * now.penalty[at]
        tied = bits((rise <= dearest + tolerance) | (fall >= cheapest - tolerance))
        while tied:
            own.listed[count] = at.start + lowest_bit(tied)
            count += 1
            tied &= tied - 1
    for position in range(count if count > 1 else 0):
        unit = own.listed[position]
        if not (every_pair or _may_gain_when_level(model, now, unit)):
            continue
        run.effort += 50.0 * count
        for other in range(count if may_iterate(run) else 0):
            for riser, faller in ((unit, own.listed[other]), (own.listed[other], unit)):
                gap = now.fall[faller] * now.penalty[faller] - now.rise[riser] * now.penalty[riser]
                if riser != faller and gap >= -tolerance and exchange(model, now, riser, faller, gap <= tolerance):
                    return True
    return False


@inlined
def _grain(model: Model, now: State) -> float:
    """An imbalance that is quicker to leave to single exchanges: a share of the mean arc."""
    held, arcs = now.held, splat(0.0)
    for at in blocks(model.n_units):
        arcs += where(held.amplitude[at] > 0.0, lesser(held.width[at], held.high[at] - held.low[at]), 0.0)
    return _FIRST_GRAIN * total(arcs) / model.n_units


@compiled
def descend(model: Model, now: State, own: Scratch, run: Progress, demand: float, history: Floats) -> bool:
    """Refine the feasible `now.power`. Returns whether it reached a local minimum."""
    locate(model, now)
    survey_all(model, now)
    supply = delivered(model, now.power)  # the start's own mismatch is kept, so that every step is a gain
    own.sweep.levelling.price, own.sweep.levelling.levy = model.typical_price, 0.0
    grain, patience, wait = _grain(model, now), _EXCHANGES_PER_SWEEP, 0
    found = extremes(model, now)
    while True:
        riser, cheapest, faller, dearest = found
        if cheapest == inf or dearest == -inf:
            return True
        gains = dearest - cheapest > slope_tolerance(model, cheapest)
        if not may_iterate(run):
            return False
        if gains and wait <= 0:
            saving = sweep.sweep(model, now, own.sweep, supply, dearest - cheapest, grain)
            grain, patience = 0.0, patience if saving > 0.0 else 2 * patience
            wait = patience
            if saving == -inf:
                continue
            found = extremes(model, now)
        else:
            # This scan does not wait for the exchange, so the processor does both at once. Losses would outdate it.
            others = found if model.lossy else _extremes_without(model, now, riser, faller)
            paired = gains and riser != faller
            moved = paired and exchange(model, now, riser, faller, False)
            if not (moved or _exchange_among_ties(model, now, own, run, cheapest, dearest, paired)):
                return may_iterate(run)
            wait -= 1
            rest_unchanged = moved and not model.lossy
            found = _including(now, riser, _including(now, faller, others)) if rest_unchanged else extremes(model, now)
        count_iterations(model, now, run, 1, history)
