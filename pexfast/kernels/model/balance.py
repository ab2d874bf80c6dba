"""The power balance: delivered(p) = Σp − loss(p), with loss(p) = p·B·p + B0·p + B00.

A valid case has ∂loss/∂p < 1 within the limits, so `delivered` rises with every output.
"""

from math import inf

from ..machine.compiling import compiled, inlined
from ..machine.lanes import Real, clamp, fma, greater, lesser, splat, sqrt, total, where
from ..machine.spans import Floats, Index, blocks, load_padded, part, store_trimmed
from .state import State
from .tables import Model


@inlined
def copy(source: Floats, target: Floats) -> None:
    for at in blocks(target.size):
        target[at] = source[at]


@inlined
def copy_in(row: Floats, target: Floats) -> None:
    """From one of the caller's rows, which are not padded."""
    for at in blocks(target.size):
        target[at] = load_padded(row, at)


@inlined
def copy_out(source: Floats, row: Floats) -> None:
    for at in blocks(row.size):
        store_trimmed(row, at, source[at])


@inlined
def loss_row(model: Model, unit: int) -> Floats:
    size = model.units.lower.size
    return part(model.loss_matrix, unit * size, size)


@inlined
def _matrix_times(model: Model, vector: Floats, at: Index) -> Floats:
    even, odd = splat(0.0), splat(0.0)  # two sums, so that neither waits for the other
    for unit in range(0, model.n_units, 2):
        even = fma(loss_row(model, unit)[at], vector[unit], even)
        odd = fma(loss_row(model, unit + 1)[at], vector[unit + 1], odd)
    return even + odd


@compiled
def quadratic_form(model: Model, vector: Floats, linear_share: float) -> float:
    """v·B·v + linear_share·B0·v"""
    sums = splat(0.0)
    for at in blocks(model.n_units):
        sums = fma(fma(linear_share, model.units.loss_linear[at], _matrix_times(model, vector, at)), vector[at], sums)
    return total(sums)


@inlined
def loss(model: Model, power: Floats) -> float:
    return quadratic_form(model, power, 1.0) + model.loss_constant if model.lossy else 0.0


@inlined
def delivered(model: Model, power: Floats) -> float:
    sums = splat(0.0)
    for at in blocks(model.n_units):
        sums += power[at]
    return total(sums) - loss(model, power)


@inlined
def weight_at(model: Model, power: Floats, at: Index) -> Real:
    """MW delivered per MW generated, with losses."""
    return 1.0 - fma(2.0, _matrix_times(model, power, at), model.units.loss_linear[at])


@compiled
def weigh(model: Model, now: State, power: Floats) -> None:
    """Set the weights and penalty factors at `power`. Without losses they stay at 1."""
    if model.lossy:
        for at in blocks(model.n_units):
            weight = weight_at(model, power, at)
            now.weight[at] = weight
            now.penalty[at] = 1.0 / weight


@inlined
def moved_weight(weight: Real, first_entry: Real, first_move: Real, second_entry: Real, second_move: Real) -> Real:
    return fma(-2.0, fma(first_entry, first_move, second_entry * second_move), weight)


@compiled
def reweigh(model: Model, now: State, first: int, first_move: float, second: int, second_move: float) -> None:
    """Update the weights in O(n) after two units moved."""
    for at in blocks(model.n_units):
        weight = moved_weight(
            now.weight[at], loss_row(model, first)[at], first_move, loss_row(model, second)[at], second_move
        )
        now.weight[at] = weight
        now.penalty[at] = 1.0 / weight


@inlined
def move_to_deliver(weight: Real, bend: Real, extra: Real) -> Real:
    """The smaller x with weight·x − bend·x² = extra; infinite if there is none."""
    discriminant = fma(weight, weight, -4.0 * bend * extra)
    none = (discriminant < 0.0) | (weight <= 0.0)
    return where(none, where(extra < 0.0, -inf, inf), 2.0 * extra / (weight + sqrt(discriminant)))


@inlined
def balancing_move(weight: Real, own: Real, move: Real, mutual: Real, partner_weight: Real, partner_own: Real) -> Real:
    """The partner's move that keeps the balance. `own`, `mutual` and `partner_own` are the two units' entries of B."""
    return move_to_deliver(partner_weight - 2.0 * mutual * move, partner_own, -((weight - own * move) * move))


@inlined
def counter_move(model: Model, now: State, mover: int, move: float, partner: int) -> float:
    if not model.lossy:
        return -move
    weight, own = now.weight, model.units.loss_own
    return balancing_move(
        weight[mover], own[mover], move, loss_row(model, mover)[partner], weight[partner], own[partner]
    )


@inlined
def mix(start: Floats, end: Floats, share: float, out: Floats) -> None:
    for at in blocks(out.size):
        here, there = start[at], end[at]
        between = clamp(fma(share, there - here, here), lesser(here, there), greater(here, there))
        out[at] = where(share == 1.0, there, between)


@compiled
def blend(model: Model, start: Floats, end: Floats, shortfall: float, span: float, out: Floats, spare: Floats) -> None:
    """Go from `start` towards `end`, which delivers `span` more, until `shortfall` more is delivered."""
    share = shortfall / span
    if model.lossy and 0.0 < share < 1.0:
        for at in blocks(model.n_units):
            spare[at] = end[at] - start[at]
        bend = quadratic_form(model, spare, 0.0) / span
        share = move_to_deliver(1.0 + bend, bend, share)
    mix(start, end, clamp(share, 0.0, 1.0), out)
