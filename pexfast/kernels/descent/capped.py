"""`local` under a cap on the emission.

If the plain descent ends over the cap, rounds of levelling take its place, with a *levy* on emissions beside the price
of power. Each round finds the two at which the responses balance and a parabola of the emission meets the cap. That is
sequential quadratic programming: the rounds may pass outside the cap, and the cheapest inside it is kept.
"""

from math import inf
from typing import Any

from ..machine.compiling import compiled, inlined, only_with, opener
from ..machine.lanes import fma, greater, splat, total
from ..machine.packed import Column, Packed
from ..machine.spans import Floats, blocks
from ..machine.views import copy_row
from ..model.balance import copy, delivered, mix
from ..model.curve import smooth_curvature, smooth_slope
from ..model.evaluate import total_emission
from ..model.position import cross, locate, survey_in_place
from ..model.progress import Progress, current_cost, is_within_cap, may_iterate
from ..model.state import State
from ..model.tables import Curves, Model
from . import levelling, local
from .bracket import Bracket, is_closed, is_inside, narrow, next_price, open_bracket, share_of_surplus

_DARING_ROUNDS, _MOST_ROUNDS = 24, 200
_MOST_PROBES = 40
_ROUGH_ROUNDS = 3  # among ripples the first rounds only find the arcs, so they need not meet the cap closely
_ROUGH, _FINE = 0.5, 1e-3  # shares of a round's second-order emission, by which it may miss the cap
_NEGLIGIBLE = 1e-11  # of the cost: a round that promises less is the last
_HIGHEST_LEVY = 1e9  # times the typical one


class Scratch(Packed):
    local: local.Scratch
    bracket: Bracket
    emitting: Curves  # on the piece that each unit holds
    start: Column
    kept: Column
    dirtier: Column  # the nearest responses on either side of the cap
    cleaner: Column

    @classmethod
    def plan(cls, model: Model) -> dict[str, Any]:
        first = model.units.first_piece[: model.n_units]
        columns = vars(model.emitted.pieces)
        traded = ("quadratic", "linear", "growth", "growth_rate")
        return {"emitting": {name: columns[name][first] for name in traded} if len(columns["low"]) else 0}


_with_growth = opener(Scratch, "growth")


@inlined
def typical_levy(model: Model) -> float:
    return model.price_spread / model.emitted.price_spread


@inlined
def _chart_emission(model: Model, now: State, own: Scratch, step: levelling.Scratch) -> None:
    emitting = _with_growth(own).emitting
    for position in range(model.n_split):
        unit = model.split[position]
        copy_row(emitting, unit, model.emitted.pieces, now.piece[unit])
    for at in blocks(model.n_units):
        power = now.power[at]
        slope, bend = smooth_slope(emitting, at, power), smooth_curvature(emitting, at, power)
        step.emission_slope[at], step.emission_bend[at] = slope, greater(bend, 0.0)


@inlined
def _foresee(model: Model, now: State, step: levelling.Scratch) -> tuple[float, float, float, float]:
    """The trial's rise in emission and the second-order part of it; and how it and the price change with the levy."""
    linear, square, supply, both, fall = splat(0.0), splat(0.0), splat(0.0), splat(0.0), splat(0.0)
    for at in blocks(model.n_units):
        move, gain = step.moved[at] - now.power[at], levelling.respond(model, now, step, at, step.rise)[1]
        steeper = step.emission_bend[at] * move
        slope = step.emission_slope[at] + steeper
        linear, square = fma(step.emission_slope[at], move, linear), fma(steeper, move, square)
        supply, both = fma(gain, now.weight[at], supply), fma(gain, slope, both)
        fall = fma(gain * now.penalty[at] * slope, slope, fall)
    drift = total(both) / total(supply) if total(supply) > 0.0 else step.price / (step.levy + typical_levy(model))
    return total(linear) + 0.5 * total(square), total(square), total(fall) - drift * total(both), drift


@compiled
def _level_within(model: Model, now: State, own: Scratch, need: float, room: float, noise: float, share: float) -> bool:
    """Leave the trial that delivers `need` more and emits at most `room` more. False if even the cleanest does not."""
    step, bracket = own.local.sweep.levelling, own.bracket
    open_bracket(bracket, step.levy + typical_levy(model))
    for _ in range(_MOST_PROBES):
        levelling.tune(model, now, step)
        levelling.level(model, now, step, need, 0.0)
        rise, second_order, fall, drift = _foresee(model, now, step)
        spare, tolerance = room - rise, noise + share * second_order
        if abs(spare) <= tolerance or (spare > 0.0 and step.levy == 0.0):
            return True
        narrow(bracket, step.levy, spare)
        copy(step.moved, own.dirtier if spare < 0.0 else own.cleaner)
        levy = greater(next_price(bracket, step.levy - spare / fall), 0.0)
        if not is_inside(bracket, levy) or levy > _HIGHEST_LEVY * typical_levy(model):
            break
        step.price, step.levy = fma(drift, levy - step.levy, step.price), levy
    if is_closed(bracket):
        mix(own.dirtier, own.cleaner, share_of_surplus(bracket), step.moved)
    return bracket.high < inf


@inlined
def _pass_seams(model: Model, now: State, step: levelling.Scratch) -> bool:
    """Units that press against the end of a fuel go on to the next, if neither cost nor emission jumps up there."""
    held, emitted, passed = now.held, model.emitted.pieces, False
    for position in range(model.n_split):
        unit = model.split[position]
        piece, power, worth = now.piece[unit], now.power[unit], step.price * now.weight[unit]
        for side in (1, -1):
            at_end = power >= held.high[unit] if side > 0 else power <= held.low[unit]
            cost = held.rise_beyond[unit] if side > 0 else -held.fall_beyond[unit]
            emission = emitted.rise_beyond[piece] if side > 0 else -emitted.fall_beyond[piece]
            cheaper = abs(held.drop_above[unit] if side > 0 else held.drop_below[unit]) < inf
            cleaner = abs(emitted.drop_above[piece] if side > 0 else emitted.drop_below[piece]) < inf
            gains = cheaper or cost + step.levy * (0.0 if cleaner else emission) < side * worth - 1e-9 * abs(worth)
            if at_end and gains and (cleaner or emission < inf):
                cross(model, now, unit, side)
                passed = True
                break
    return passed


@compiled
def settle(model: Model, now: State, own: Scratch, run: Progress, history: Floats) -> bool:
    """The rounds, from the price and levy in the scratch. If none is within the cap, nothing changes."""
    step, emitted = own.local.sweep.levelling, model.emitted
    supply, best, promise, reachable, settled = delivered(model, now.power), inf, inf, True, False
    noise = 2e-15 * emitted.cost_size + 4.0 * model.balance_noise * (abs(emitted.typical_price) + emitted.price_spread)
    locate(model, now)
    copy(now.power, own.kept)
    for turn in range(_MOST_ROUNDS):
        room, missing = run.cap - total_emission(model, now.power), supply - delivered(model, now.power)
        feasible = room >= 0.0 and abs(missing) <= 8.0 * model.balance_noise
        cost = current_cost(model, now) if feasible else inf
        if cost < best:
            best = cost
            copy(now.power, own.kept)
        if turn and run.iterations < history.size:
            history[run.iterations] = best if best < inf else history[0]
        margin = 2.0 * noise
        if promise <= _NEGLIGIBLE * model.cost_size:
            settled = (feasible or not reachable) and not _pass_seams(model, now, step)
            noise, margin = noise * (1.0 if feasible else 1.5), margin + greater(-room, 0.0)
        if settled or not may_iterate(run):
            break
        survey_in_place(model, now)
        levelling.chart(model, now, step, 1.0 if turn < _DARING_ROUNDS else 0.0)
        _chart_emission(model, now, own, step)
        share = _ROUGH if model.rippled and turn < _ROUGH_ROUNDS else _FINE
        reachable = _level_within(model, now, own, missing, room - margin, noise, share)
        moves = splat(0.0)
        for at in blocks(model.n_units):
            move = step.moved[at] - now.power[at]
            moves = fma(move / step.give[at], move, moves)
        copy(step.moved, now.power)
        promise, run.iterations, run.effort = (
            total(moves),
            run.iterations + 1,
            run.effort + 8.0 * model.iteration_effort,
        )
    copy(own.kept, now.power)
    return settled or may_iterate(run)


@only_with(
    "cap",
    otherwise=lambda model, now, own, run, demand, history: local.descend(model, now, own.local, run, demand, history),
)
def descend(model: Model, now: State, own: Scratch, run: Progress, demand: float, history: Floats) -> bool:
    first, step = run.iterations, own.local.sweep.levelling
    copy(now.power, own.start)
    converged = local.descend(model, now, own.local, run, demand, history)
    if is_within_cap(model, run, now.power):
        return converged
    if is_within_cap(model, run, own.start):
        copy(own.start, now.power)
    run.iterations, step.levy = first, typical_levy(model)
    step.price = fma(step.levy, model.emitted.typical_price, step.price)
    return settle(model, now, own, run, history)
