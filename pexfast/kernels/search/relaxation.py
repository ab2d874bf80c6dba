"""The Lagrangian relaxation of the balance, in the box `own.low` to `own.high`.

    bound = max over λ of  Σ min over p_i of cost_i(p_i) + λ·(demand − delivered(p))

With losses, delivered(p) = delivered(y) + Σ weight_i·d_i − d·B·d around an anchor y, with d = p − y. A diagonal matrix
stands in for B: one below it when λ > 0 and one above it when λ < 0, so that the bound holds for any B and any anchor.

The dual is concave in λ, and its slope is the power still missing. The search keeps the responses that fall short
(`under`) and those that overshoot (`over`).
"""

from math import inf, nan
from typing import Any

import numpy as np

from ..descent.bracket import is_inside, open_bracket
from ..machine.compiling import compiled, inlined
from ..machine.lanes import LANES, clamp, floor, fma, greater, lesser, splat, total, where
from ..machine.packed import Column, Packed, Table, padded
from ..machine.spans import Floats, Ints, blocks, indices
from ..machine.views import copy_row
from ..model.balance import copy, delivered, weight_at
from ..model.curve import cost_at, ripple_at
from ..model.position import allowed_piece, piece_from, segment_of
from ..model.progress import Progress
from ..model.tables import IDENTICAL, Model, Segments
from .ascent import Ascent, climb
from .response import Options, best_response

_MOST_PROBES = 200


class Runs(Table):
    """Identical units in the same box, which are priced once."""

    end: Ints  # in `units.ranking`
    end_option: Ints
    unit: Ints
    count: Floats
    power: Floats
    under: Floats
    over: Floats


class Terms(Table):
    """Beside each option: its unit's share in the balance, and its last response."""

    piece: Ints
    count: Floats
    weight: Floats
    anchor: Floats
    bend_up: Floats
    bend_down: Floats
    power: Floats
    extra: Floats  # delivered beyond the anchor
    value: Floats


class Relaxation(Packed):
    price: float
    need: float  # beyond what the anchor delivers
    left_out: float  # identical units may differ in their constant
    n_runs: int
    n_options: int
    # The unit that is left between two responses, or -1; those two; and what it costs above their mix.
    marginal: int
    under: float
    over: float
    excess: float
    low: Column  # the box
    high: Column
    anchor: Column  # where the losses are linearised
    weight: Column  # at the anchor
    bend_up: Column  # the diagonal that stands in for B at a positive price ...
    bend_down: Column  # ... and at a negative one
    relaxed: Column
    ascent: Ascent
    runs: Runs
    options: Options
    terms: Terms

    @classmethod
    def plan(cls, model: Model) -> dict[str, Any]:
        rows = len(model.pieces.low)
        return {"weight": np.ones(padded(model.n_units)), "options": rows, "terms": {"piece": np.full(rows, -1)}}


@inlined
def _first_constant(model: Model, unit: int) -> float:
    return model.pieces.constant[model.units.first_piece[unit]]


@inlined
def _group_runs(model: Model, own: Relaxation) -> None:
    runs, units = own.runs, model.units
    run, leader, left_out = -1, 0, 0.0
    for rank in range(model.n_units):
        unit = units.ranking[rank]
        if units.kinship[rank] == IDENTICAL and own.low[unit] == own.low[leader] and own.high[unit] == own.high[leader]:
            runs.count[run] += 1.0
            left_out += _first_constant(model, unit) - _first_constant(model, leader)
        else:
            run, leader = run + 1, unit
            runs.unit[run], runs.count[run] = unit, 1.0
        runs.end[run] = rank + 1
    own.n_runs, own.left_out = run + 1, left_out


@compiled
def open_relaxation(model: Model, own: Relaxation, demand: float) -> None:
    """List the options in the box, whose ends must be allowed outputs."""
    runs, options, terms, pieces, count = own.runs, own.options, own.terms, model.pieces, 0
    _group_runs(model, own)
    if not model.lossy:  # any anchor will do, provided that the units of a run share it
        copy(own.low, own.anchor)
    for at in blocks(model.n_units if model.lossy else 0):
        own.weight[at] = weight_at(model, own.anchor, at)
    own.need = demand - delivered(model, own.anchor)
    for run in range(own.n_runs):
        unit = runs.unit[run]
        low, high, anchor = own.low[unit], own.high[unit], own.anchor[unit]
        for piece in range(piece_from(model, unit, low), piece_from(model, unit, high) + 1):
            if model.with_growth or terms.piece[count] != piece:  # a price changes the curves
                copy_row(options, count, pieces, piece)
            options.low[count], options.high[count] = greater(pieces.low[piece], low), lesser(pieces.high[piece], high)
            options.vertex[count] = clamp(own.relaxed[unit], options.low[count], options.high[count])
            terms.piece[count], terms.count[count], terms.anchor[count] = piece, runs.count[run], anchor
            terms.weight[count] = own.weight[unit]
            terms.bend_up[count], terms.bend_down[count] = own.bend_up[unit], own.bend_down[unit]
            count += 1
        runs.end_option[run] = count
    own.n_options = count
    for spare in range(count, (count + LANES - 1) & -LANES):  # leftovers would change the neighbours' Newton steps
        copy_row(options, spare, options, count - 1)
        copy_row(terms, spare, terms, count - 1)
    for at in blocks(count):
        options.low_ripple[at] = ripple_at(options, at, options.low[at])
        options.high_ripple[at] = ripple_at(options, at, options.high[at])


@inlined
def loss_bend(own: Relaxation, unit: int, price: float) -> float:
    return where(price >= 0.0, own.bend_up[unit], own.bend_down[unit])


@inlined
def _probe(model: Model, own: Relaxation, price: float) -> tuple[float, float, float]:
    """The dual's value and slope, and about how fast the slope falls."""
    runs, terms, values, extras, gains = own.runs, own.terms, splat(0.0), splat(0.0), splat(0.0)
    bends = terms.bend_up if price >= 0.0 else terms.bend_down
    for at in blocks(own.n_options):
        weight, anchor, bend = terms.weight[at], terms.anchor[at], bends[at]
        power, cost, gain = best_response(
            model, own.options, at, price * bend, -price * fma(2.0 * bend, anchor, weight)
        )
        extra = (weight - bend * (power - anchor)) * (power - anchor)
        value, count = fma(-price, extra, cost), where(indices(at) < own.n_options, terms.count[at], 0.0)
        terms.power[at], terms.extra[at], terms.value[at] = power, extra, value
        values, extras, gains = fma(count, value, values), fma(count, extra, extras), fma(count, gain, gains)
    if own.n_options == own.n_runs:
        for at in blocks(own.n_runs):
            runs.power[at] = terms.power[at]
        return total(values) + own.left_out + price * own.need, own.need - total(extras), total(gains)
    dual, missing, first = own.left_out + price * own.need, own.need, 0
    for run in range(own.n_runs):
        best = first
        for option in range(first + 1, runs.end_option[run]):
            best = where(terms.value[option] < terms.value[best], option, best)
        runs.power[run], first = terms.power[best], runs.end_option[run]
        dual, missing = fma(runs.count[run], terms.value[best], dual), fma(-runs.count[run], terms.extra[best], missing)
    return dual, missing, nan


@compiled
def above_chord(model: Model, segments: Segments, unit: int, under: float, power: float, over: float) -> float:
    """How far a unit's curve lies above the line between two of its outputs."""
    share, height = (power - under) / (over - under), 0.0
    for output, weight in ((power, 1.0), (under, share - 1.0), (over, -share)):
        height += weight * cost_at(segments, segment_of(model, unit, output), output)
    return height


@inlined
def _fill(model: Model, own: Relaxation, shortfall: float) -> None:
    """Set `own.relaxed`: units go from `under` to `over`, one by one, until the shortfall is met.

    The last to move is the marginal unit. Within a run the later ones go first, to keep identical units in order.
    """
    runs, ranking = own.runs, model.units.ranking
    own.marginal, own.excess = -1, 0.0
    for run in range(own.n_runs - 1, -1, -1):
        under, over, end = runs.under[run], runs.over[run], runs.end[run]
        leader, count, share = runs.unit[run], int(runs.count[run]), 0.0
        bend = loss_bend(own, leader, own.price)
        if shortfall > 0.0 and over > under:
            jump = (own.weight[leader] - bend * (under + over - 2.0 * own.anchor[leader])) * (over - under)
            share = clamp(shortfall / jump, 0.0, count) if jump > 0.0 else 0.0
            shortfall -= share * jump
        raised = int(floor(share))
        for rank in range(end - count, end):
            own.relaxed[ranking[rank]] = where(rank < end - raised, under, over)
        if share > raised:
            unit, power = ranking[end - raised - 1], clamp(fma(share - raised, over - under, under), under, over)
            own.marginal, own.under, own.over, own.relaxed[unit], shortfall = unit, under, over, power, 0.0
            sag = own.price * bend * (power - under) * (over - power)
            own.excess = above_chord(model, model.segments, unit, under, power, over) - sag
            own.excess = where(allowed_piece(model, unit, power) < 0, inf, own.excess)


@compiled
def best_price(model: Model, own: Relaxation, run: Progress, cutoff: float, precision: float, share: float) -> float:
    """The bound, to within `precision` or this share of its distance from `cutoff`. Starts at `own.price`, and leaves
    the best price there. Stops as soon as it reaches `cutoff`; otherwise it also sets `own.relaxed`."""
    runs, ascent, price, bound, shortfall = own.runs, own.ascent, own.price, -inf, 0.0
    open_bracket(ascent, (model.price_spread + abs(price - model.typical_price)) / 32.0)
    for turn in range(_MOST_PROBES):
        value, missing, gain = _probe(model, own, price)
        run.effort += 12.0 * own.n_options + model.iteration_effort
        safe_value = value - abs(price) * model.balance_noise
        if safe_value > bound:
            bound, own.price = safe_value, price
        if bound >= cutoff:
            return bound
        balanced = abs(missing) <= 4.0 * model.balance_noise
        for at in blocks(own.n_runs):
            if balanced or missing > 0.0 or not turn:
                runs.under[at] = runs.power[at]
            if balanced or missing < 0.0 or not turn:
                runs.over[at] = runs.power[at]
        shortfall = 0.0 if balanced else missing if missing > 0.0 else shortfall
        # Newton's step is a little too long, so that it also closes the bracket.
        price, doubt = climb(ascent, price, value, missing, price + 1.02 * missing / gain)
        if balanced or doubt <= greater(precision, share * (cutoff - bound)) or not is_inside(ascent, price):
            break
    _fill(model, own, shortfall)
    return bound
