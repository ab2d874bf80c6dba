"""The cheapest joint path of two units, with all others fixed.

The balance leaves one free output a period, so a *state* is the first unit's output and the second's that goes with it.
Between knots the cost is mostly concave, so the best path runs through knots of either unit, or a few whole ramps away
from one. Those are the states, with the present one; a dynamic programme picks the path.
"""

from math import inf, nan
from typing import Any

from ..machine.compiling import compiled, inlined
from ..machine.lanes import Real, clamp, fma, greater, lesser, splat, sqrt, total, where
from ..machine.packed import Packed, Table
from ..machine.spans import Floats, Ints, block_at, blocks
from ..model.balance import loss_row
from ..model.curve import cost_at
from .horizon import Horizon, Schedule, cells, limits, row, unsettle

LONGEST = 62  # periods at a time
_STATES = 128  # a period
_KNOTS = 8  # of each unit: those nearest to its output
_CHAIN = 3  # whole ramps in a row
_BACKWARD = 100  # added to the tag of a state in a chain that runs back in time
_ROUNDING = 1e-9  # MW
_COST_ROUNDING = 1e-11


class Frames(Table):
    """What the programme knows of each period."""

    count: Ints
    first: Floats  # the present outputs
    second: Floats
    first_weight: Floats
    second_weight: Floats
    low: Floats  # of the first unit's output
    high: Floats


class States(Table):
    first: Floats
    second: Floats
    tag: Ints  # 0 on a knot; else the whole ramps from one, negative if the first unit goes down
    value: Floats  # of the cheapest path to here
    next_low: Floats  # what the first unit can reach in the next period
    next_high: Floats


class Scratch(Packed):
    one: int  # the two units
    other: int
    frames: Frames
    states: States
    tilt: Floats  # a price on each output of the schedule, added to its cost

    @classmethod
    def plan(cls, model: Horizon) -> dict[str, Any]:
        frames = min(model.n_periods, LONGEST + 2)
        return {"frames": frames, "states": frames * _STATES, "tilt": cells(model)}


@inlined
def _partner(model: Horizon, own: Scratch, frame: int, of_first: bool, power: Real) -> Real:
    """The output of one unit that balances this output of the other; NaN if there is none."""
    frames = own.frames
    start, base = (
        where(of_first, frames.first[frame], frames.second[frame]),
        where(of_first, frames.second[frame], frames.first[frame]),
    )
    move = power - start
    if not model.lossy:
        return base - move
    mover, partner = where(of_first, own.one, own.other), where(of_first, own.other, own.one)
    first_weight, second_weight = frames.first_weight[frame], frames.second_weight[frame]
    extra = (loss_row(model, mover)[mover] * move - where(of_first, first_weight, second_weight)) * move
    weight = where(of_first, second_weight, first_weight) - 2.0 * loss_row(model, mover)[partner] * move
    return base + 2.0 * extra / (weight + sqrt(fma(weight, weight, -4.0 * loss_row(model, partner)[partner] * extra)))


@inlined
def _weight(model: Horizon, power: Floats, unit: int) -> float:
    sums = splat(0.0)
    for at in blocks(model.n_units if model.lossy else 0):
        sums = fma(loss_row(model, unit)[at], power[at], sums)
    return 1.0 - 2.0 * total(sums) - model.units.loss_linear[unit]


@inlined
def _add(own: Scratch, frame: int, count: int, first: float, second: float, tag: int) -> int:
    """Returns the new count of states. One that is out of range is written, but not counted."""
    states, at = own.states, frame * _STATES + count
    states.first[at], states.second[at], states.tag[at] = first, second, tag
    return count + ((own.frames.low[frame] <= first) & (first <= own.frames.high[frame]) & (count < _STATES - 1))


@compiled
def _seed(model: Horizon, day: Schedule, own: Scratch, frame: int, period: int, fixed: bool) -> None:
    frames, power = own.frames, row(model, day.power, period)
    frames.first[frame], frames.second[frame] = power[own.one], power[own.other]
    frames.first_weight[frame] = _weight(model, power, own.one)
    frames.second_weight[frame] = _weight(model, power, own.other)
    low, high = limits(model, period, own.one)
    other_low, other_high = limits(model, period, own.other)
    frames.low[frame] = inf if fixed else greater(_partner(model, own, frame, False, other_high) - _ROUNDING, low)
    frames.high[frame] = lesser(_partner(model, own, frame, False, other_low) + _ROUNDING, high)
    _add(own, frame, 0, power[own.one], power[own.other], 0)
    count = 1
    for of_first in (True, False):
        unit = own.one if of_first else own.other
        start, end = model.first_knot[unit], model.first_knot[unit + 1]
        while end - start > _KNOTS:
            if power[unit] - model.knots[start] > model.knots[end - 1] - power[unit]:
                start += 1
            else:
                end -= 1
        for index in range(start, end):
            knot = model.knots[index]
            match = where(abs(knot - power[unit]) > _ROUNDING, _partner(model, own, frame, of_first, knot), nan)
            count = _add(
                own, frame, count, where(of_first, fma(match, 0.0, knot), match), where(of_first, match, knot), 0
            )
    frames.count[frame] = count


@compiled
def _reach(model: Horizon, own: Scratch, frame: int, side: int) -> None:
    """Set what each state reaches in the frame on this side, and add the ends of that reach to it as states."""
    states, frames, target, base = own.states, own.frames, frame + side, frame * _STATES
    ups, downs = (model.ramp_up, model.ramp_down) if side > 0 else (model.ramp_down, model.ramp_up)
    for block in blocks(frames.count[frame]):
        at = block_at(base + block.start)
        first, second = states.first[at], states.second[at]
        states.next_low[at] = greater(
            _partner(model, own, target, False, second + ups[own.other]), first - downs[own.one]
        )
        states.next_high[at] = lesser(
            _partner(model, own, target, False, second - downs[own.other]), first + ups[own.one]
        )
    start = count = frames.count[target]
    offset = 0 if side > 0 else _BACKWARD
    for state in range(base, base + frames.count[frame]):
        tag, low, high = states.tag[state], states.next_low[state], states.next_high[state]
        links = where(tag == 0, 0, tag - offset)
        if abs(links) < _CHAIN and low <= high + _ROUNDING and (side < 0 or states.value[state] < inf):
            count = _add(own, target, count, where(links >= 0, high, nan), 0.0, offset + links + 1)
            count = _add(own, target, count, where(links <= 0, low, nan), 0.0, offset + links - 1)
    for state in range(target * _STATES + start, target * _STATES + count):
        states.second[state] = _partner(model, own, target, True, states.first[state])
    frames.count[target] = count


@inlined
def _unit_cost(model: Horizon, unit: int, power: Real) -> Real:
    pieces, cost = model.pieces, splat(inf)
    for piece in range(model.units.first_piece[unit], model.units.last_piece[unit] + 1):
        cost = where((power >= pieces.low[piece]) & (power <= pieces.high[piece]), cost_at(pieces, piece, power), cost)
    return cost


@compiled
def _advance(model: Horizon, own: Scratch, frame: int, period: int) -> float:
    """Set the values of a frame's states from those of the frame before. Returns the present state's own cost."""
    states, base, tilt = own.states, frame * _STATES, row(model, own.tilt, period)
    sources = own.frames.count[frame - 1] if frame else 0
    low, high = limits(model, period, own.other)
    for block in blocks(own.frames.count[frame]):
        at = block_at(base + block.start)
        first, second = states.first[at], states.second[at]
        inside = clamp(second, low, high)  # only rounding takes a state out
        states.second[at] = second = where(abs(inside - second) < 1e-6, inside, nan)
        cost = fma(tilt[own.one], first, _unit_cost(model, own.one, first))
        states.value[at] = cost + fma(tilt[own.other], second, _unit_cost(model, own.other, second))
    present = states.value[base]
    for block in blocks(own.frames.count[frame] if frame else 0):
        at = block_at(base + block.start)
        above, below, best = states.first[at] + _ROUNDING, states.first[at] - _ROUNDING, splat(inf)
        for source in range(base - _STATES, base - _STATES + sources):
            reached = (above >= states.next_low[source]) & (below <= states.next_high[source])
            best = lesser(where(reached, states.value[source], inf), best)
        states.value[at] += best
    if frame:  # the present path stands, even if it uses the ramps' tolerance
        states.value[base] = lesser(states.value[base - _STATES] + present, states.value[base])
    return present


@inlined
def _best_source(own: Scratch, frame: int, state: int) -> int:
    """The frame's cheapest state that leads to `state`, or to anywhere if that is -1."""
    states, base = own.states, frame * _STATES
    best, cheapest, power = (
        base,
        states.value[base] if state in (-1, base + _STATES) else inf,
        states.first[greater(state, 0)],
    )
    for source in range(base, base + own.frames.count[frame]):
        leads = state < 0 or (
            power + _ROUNDING >= states.next_low[source] and power - _ROUNDING <= states.next_high[source]
        )
        if leads and states.value[source] < cheapest:
            best, cheapest = source, states.value[source]
    return best


@compiled
def exchange_paths(model: Horizon, day: Schedule, own: Scratch, first: int, end: int) -> tuple[bool, int]:
    """Give the two units their best path over these periods. Returns whether it is new, and the states tried."""
    states, start, stop = own.states, greater(first - 1, 0), lesser(end + 1, model.n_periods)
    count, present, tried = stop - start, 0.0, 0
    for frame in range(count):
        _seed(model, day, own, frame, start + frame, not first <= start + frame < end)
    for frame in range(count - 1, 0, -1):
        _reach(model, own, frame, -1)
    for frame in range(count):
        if frame:
            _reach(model, own, frame - 1, 1)
        present += _advance(model, own, frame, start + frame)
        tried += own.frames.count[frame]
    state = _best_source(own, count - 1, -1)
    if not states.value[state] < present - _COST_ROUNDING * abs(present):
        return False, tried
    for frame in range(count - 1, -1, -1):
        if state != frame * _STATES:
            power = row(model, day.power, start + frame)
            power[own.one], power[own.other] = states.first[state], states.second[state]
            unsettle(day, start + frame - 1, start + frame + 2)
        if frame:
            state = _best_source(own, frame - 1, state)
    return True, tried
