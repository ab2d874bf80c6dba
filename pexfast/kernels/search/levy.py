"""The relaxation of a cap on the emission, beside that of the balance.

    bound = max over μ ≥ 0 of  (the bound on cost + μ·emission) − μ·cap

That is concave in the levy μ, and its slope is the relaxed emission less the cap. The relaxed dispatch is the mix of
the nearest two on either side that meets the cap; the marginal unit is the one that it misjudges most.
"""

from math import inf, nan
from typing import Any

from ..descent.bracket import is_closed, is_inside, open_bracket, share_of_surplus
from ..descent.capped import typical_levy
from ..machine.compiling import inlined, only_with
from ..machine.lanes import LANES, fma, greater, lesser, where
from ..machine.packed import Column, Packed
from ..machine.spans import blocks
from ..machine.views import copy_row
from ..model.balance import copy, mix
from ..model.evaluate import block_cost, block_emission, total_emission
from ..model.position import allowed_piece
from ..model.pricing import mix_curves
from ..model.progress import Progress
from ..model.tables import Curves, Model
from .ascent import Ascent, climb
from .relaxation import Relaxation, above_chord, best_price, open_relaxation

_MOST_PROBES = 100


class Side(Packed):
    """A relaxed dispatch at one levy."""

    price: float
    marginal: int
    under: float
    over: float
    excess_cost: float
    excess_emission: float
    power: Column


class Scratch(Packed):
    levy: float
    ascent: Ascent
    dirtier: Side
    cleaner: Side
    excess_cost: Column
    excess_emission: Column
    costs: Curves  # beside the options
    emitted: Curves

    @classmethod
    def plan(cls, model: Model) -> dict[str, Any]:
        return dict.fromkeys(("costs", "emitted"), len(model.emitted.pieces.low))


@inlined
def _keep(model: Model, dual: Relaxation, own: Scratch, cap: float) -> float:
    """Store the relaxed dispatch on its side of the cap. Returns its emission less the cap."""
    unit, breach, excess_emission = dual.marginal, total_emission(model, dual.relaxed) - cap, 0.0
    if unit >= 0:
        excess_emission = above_chord(model, model.emitted.segments, unit, dual.under, dual.relaxed[unit], dual.over)
        breach -= excess_emission
    side = own.dirtier if breach > 0.0 else own.cleaner
    side.price, side.marginal, side.under, side.over = dual.price, unit, dual.under, dual.over
    side.excess_cost, side.excess_emission = dual.excess, excess_emission
    copy(dual.relaxed, side.power)
    return breach


@inlined
def _mix_sides(model: Model, dual: Relaxation, own: Scratch, share: float) -> None:
    """`share` is the cleaner side's."""
    dirtier, cleaner = own.dirtier if share < 1.0 else own.cleaner, own.cleaner if share > 0.0 else own.dirtier
    mix(dirtier.power, cleaner.power, share, dual.relaxed)
    for at in blocks(model.n_units):
        cost, emission = 0.0 * dual.relaxed[at], 0.0 * dual.relaxed[at]
        for power, weight in ((dual.relaxed, 1.0), (dirtier.power, share - 1.0), (cleaner.power, -share)):
            cost = fma(weight, block_cost(model, at, power[at]), cost)
            emission = fma(weight, block_emission(model, at, power[at]), emission)
        own.excess_cost[at], own.excess_emission[at] = cost, emission
    for side, weight in ((dirtier, 1.0 - share), (cleaner, share)):
        if side.marginal >= 0 and weight > 0.0:
            own.excess_cost[side.marginal] += weight * side.excess_cost
            own.excess_emission[side.marginal] += weight * side.excess_emission
    dual.marginal, dual.excess = -1, 0.0
    for unit in range(model.n_units):
        under, over = (
            lesser(dirtier.power[unit], cleaner.power[unit]),
            greater(dirtier.power[unit], cleaner.power[unit]),
        )
        for side in (dirtier, cleaner):
            if side.marginal == unit:
                under, over = lesser(side.under, under), greater(side.over, over)
        # An emission above the mix's may break the cap, whatever the levy. One below it leaves room that is not used.
        emission = own.excess_emission[unit]
        excess = greater(own.excess_cost[unit], 0.0) + greater(emission, 0.0) * (own.levy + typical_levy(model))
        excess = where(allowed_piece(model, unit, dual.relaxed[unit]) < 0, inf, excess)
        if under < over and excess > dual.excess:
            dual.marginal, dual.under, dual.over, dual.excess = unit, under, over, excess


def _relax_balance(
    model: Model,
    dual: Relaxation,
    own: Scratch,
    run: Progress,
    demand: float,
    cutoff: float,
    precision: float,
    share: float,
) -> float:
    open_relaxation(model, dual, demand)
    return best_price(model, dual, run, cutoff, precision, share)


@only_with("cap", otherwise=_relax_balance)
def relax(
    model: Model,
    dual: Relaxation,
    own: Scratch,
    run: Progress,
    demand: float,
    cutoff: float,
    precision: float,
    share: float,
) -> float:
    """As `best_price`, for the box and with the levy too."""
    ascent, levy, bound, price = own.ascent, own.levy, -inf, dual.price
    open_relaxation(model, dual, demand)
    for at in blocks(dual.n_options):
        for option in range(at.start, at.start + LANES):
            copy_row(own.costs, option, model.pieces, dual.terms.piece[option])
            copy_row(own.emitted, option, model.emitted.pieces, dual.terms.piece[option])
    open_bracket(ascent, (levy + 0.1 * typical_levy(model)) / 16.0)
    for _ in range(_MOST_PROBES):
        for at in blocks(dual.n_options):
            mix_curves(dual.options, at, own.costs, 1.0, own.emitted, levy)
        charge = levy * (run.cap + 1e-15 * model.emitted.cost_size)
        value = best_price(model, dual, run, cutoff + charge, 0.25 * precision, 0.25 * share) - charge
        if value > bound:
            bound, own.levy, price = value, levy, dual.price
        if value >= cutoff - 1e-15 * abs(charge):
            return value
        breach = _keep(model, dual, own, run.cap)
        following, doubt = climb(ascent, levy, value, breach, nan)
        following = greater(following, 0.0)
        if doubt <= greater(precision, share * (cutoff - bound)) or not is_inside(ascent, following):
            break
        if is_closed(ascent):
            between = (following - ascent.low) / (ascent.high - ascent.low)
            dual.price = fma(between, own.cleaner.price - own.dirtier.price, own.dirtier.price)
        else:
            dual.price += (following - levy) * (dual.price - model.typical_price) / (levy + 0.1 * typical_levy(model))
        levy = following
    dual.price = price
    _mix_sides(model, dual, own, share_of_surplus(ascent) if is_closed(ascent) else where(ascent.high < inf, 1.0, 0.0))
    return bound
