"""Power exchange, carried to a true local minimum.

An iteration is one exchange between the unit with the lowest right-hand slope and the one with the highest left-hand
slope, or one leap or sweep of all units. Those do most of the work at the start, and a sweep returns whenever pairs
are slow. The descent ends when no pair gains, to first or to second order.
"""

from math import inf, nan

from ..machine.compiling import compiled, inlined
from ..machine.lanes import bits, lesser, lowest_bit, where
from ..machine.packed import IntColumn, Packed
from ..machine.spans import Floats, blocks
from ..model.balance import delivered
from ..model.curve import curvature_at
from ..model.position import locate, survey_all
from ..model.progress import Progress, count_iterations, current_cost, may_iterate
from ..model.state import State
from ..model.tables import Model
from . import slack, sweep
from .exchange import exchange, slope_tolerance
from .extremes import extreme_slopes, extremes, extremes_among, including
from .leap import has_low_barriers, is_far_from_minimum, leap, leaves_many_to_level

_EXCHANGES_AFTER_LEAP, _EXCHANGES_PER_SWEEP = 5, 12


class Scratch(Packed):
    listed: IntColumn  # the units whose slopes are tied
    sweep: sweep.Scratch
    slack: slack.Scratch


@inlined
def _may_gain_when_level(model: Model, now: State, unit: int) -> bool:
    """Whether the cost bends down at this unit: on a concave arc, at a concave kink, or through the losses."""
    units = model.units
    if model.seamed and not -inf < now.fall[unit] <= now.rise[unit] < inf:
        return True  # at the end of a piece, where the next one may bend either way
    price = where(now.rise[unit] < inf, now.rise[unit], now.fall[unit]) * now.penalty[unit]
    loss_bend = 2.0 * lesser(price * units.loss_below[unit], price * units.loss_above[unit])
    return curvature_at(now.held, unit, now.power[unit]) + loss_bend < 0.0


@compiled
def _exchange_among_ties(
    model: Model, now: State, own: Scratch, run: Progress, cheapest: float, dearest: float, every_pair: bool
) -> bool:
    """Try the other pairs whose slopes overlap or are level. Returns whether one moved."""
    tolerance, count = slope_tolerance(model, cheapest), 0
    if not every_pair and (dearest < cheapest - tolerance or (model.convex and cheapest >= 0.0)):
        return False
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


@compiled
def settle(model: Model, now: State, own: Scratch, run: Progress, cost: float, history: Floats) -> bool:
    """Refine the feasible `now.power`. Returns whether it reached a local minimum. It leaps only if given its cost."""
    step, wait = own.sweep.levelling, 0
    supply = delivered(model, now.power)  # the start's own mismatch is kept, so that every step is a gain
    step.price, step.levy = model.typical_price, 0.0
    locate(model, now)
    if cost == cost and (model.rippled or model.seamed) and not model.convex and may_iterate(run):
        if not is_far_from_minimum(model, now):
            survey_all(model, now)
            cheapest, dearest = extreme_slopes(model, now)
            may_gain = dearest - cheapest > slope_tolerance(model, cheapest)
            cost = cost if may_gain and has_low_barriers(model, now) else nan
        if cost == cost and leap(model, now, step, own.slack, own.sweep.start, supply, cost):
            cost, wait = nan, 0 if leaves_many_to_level(model, now, step) else _EXCHANGES_AFTER_LEAP
            count_iterations(model, now, run, 1, history)
    survey_all(model, now)
    patience, (cheapest, dearest) = _EXCHANGES_PER_SWEEP, extreme_slopes(model, now)
    found = -1, cheapest, -1, dearest  # the pair is looked for only when it is needed
    while True:
        riser, cheapest, faller, dearest = found
        if cheapest == inf or dearest == -inf:
            return True
        gains = dearest - cheapest > slope_tolerance(model, cheapest)
        if not may_iterate(run):
            return False
        if gains and wait <= 0:
            cost = cost if cost == cost else current_cost(model, now)
            saving, cheapest, dearest = sweep.sweep(model, now, own.sweep, supply, dearest - cheapest, cost)
            found, patience = (-1, cheapest, -1, dearest), patience if saving > 0.0 else 2 * patience
            wait, cost = patience, nan
            if saving == -inf:
                continue
        elif gains and riser < 0:
            found = extremes(model, now)
            continue
        else:
            # This scan does not wait for the exchange, so the processor does both at once. Losses would outdate it.
            paired = gains and riser != faller
            others = extremes_among(model, now, riser, faller) if paired and not model.lossy else found
            moved = paired and exchange(model, now, riser, faller, False)
            if not (moved or _exchange_among_ties(model, now, own, run, cheapest, dearest, paired)):
                return may_iterate(run)
            wait -= 1
            rest_unchanged = moved and not model.lossy
            found = including(now, riser, including(now, faller, others)) if rest_unchanged else extremes(model, now)
        count_iterations(model, now, run, 1, history)


@inlined
def descend(model: Model, now: State, own: Scratch, run: Progress, demand: float, history: Floats) -> bool:
    return settle(model, now, own, run, run.initial_cost, history)
