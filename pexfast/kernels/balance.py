"""The power balance: delivered(p) = Σp − loss(p), with loss(p) = p·B·p + B0·p + B00.

A valid case has ∂loss/∂p < 1 within the limits, so `delivered` rises with every output.
"""

from math import inf

from .layout import Fleet
from .machine.compiling import compiled, inlined
from .machine.lanes import clamp, fma, greater, lesser, splat, sqrt, total, where
from .machine.spans import Floats, Index, blocks, load_padded, part, store_trimmed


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
def loss_row(fleet: Fleet, unit: int) -> Floats:
    size = fleet.units.lower.size
    return part(fleet.loss_matrix, unit * size, size)


@inlined
def _matrix_times(fleet: Fleet, vector: Floats, at: Index) -> Floats:
    product = splat(0.0)
    for unit in range(fleet.n_units):
        product = fma(loss_row(fleet, unit)[at], vector[unit], product)
    return product


@compiled
def quadratic_form(fleet: Fleet, vector: Floats, linear_share: float) -> float:
    """v·B·v + linear_share·B0·v"""
    sums = splat(0.0)
    for at in blocks(fleet.n_units):
        sums = fma(fma(linear_share, fleet.units.loss_linear[at], _matrix_times(fleet, vector, at)), vector[at], sums)
    return total(sums)


@inlined
def loss(fleet: Fleet, power: Floats) -> float:
    return quadratic_form(fleet, power, 1.0) + fleet.loss_constant if fleet.lossy else 0.0


@inlined
def delivered(fleet: Fleet, power: Floats) -> float:
    sums = splat(0.0)
    for at in blocks(fleet.n_units):
        sums += power[at]
    return total(sums) - loss(fleet, power)


@compiled
def weigh(fleet: Fleet, power: Floats) -> None:
    """Set the weights and penalty factors at `power`. Without losses they stay at 1."""
    if fleet.lossy:
        for at in blocks(fleet.n_units):
            weight = 1.0 - fma(2.0, _matrix_times(fleet, power, at), fleet.units.loss_linear[at])
            fleet.now.weight[at] = weight
            fleet.now.penalty[at] = 1.0 / weight


@compiled
def reweigh(fleet: Fleet, first: int, first_move: float, second: int, second_move: float) -> None:
    """Update the weights in O(n) after two units moved."""
    for at in blocks(fleet.n_units):
        change = fma(loss_row(fleet, first)[at], first_move, loss_row(fleet, second)[at] * second_move)
        weight = fma(-2.0, change, fleet.now.weight[at])
        fleet.now.weight[at] = weight
        fleet.now.penalty[at] = 1.0 / weight


@inlined
def move_to_deliver(weight: float, bend: float, extra: float) -> float:
    """The smaller x with weight·x − bend·x² = extra; infinite if there is none."""
    discriminant = fma(weight, weight, -4.0 * bend * extra)
    if discriminant < 0.0 or weight <= 0.0:
        return where(extra < 0.0, -inf, inf)
    return 2.0 * extra / (weight + sqrt(discriminant))


@inlined
def counter_move(fleet: Fleet, mover: int, move: float, partner: int) -> float:
    """The move of `partner` that keeps the balance."""
    if not fleet.lossy:
        return -move
    weight, row = fleet.now.weight, loss_row(fleet, mover)
    surplus = (weight[mover] - row[mover] * move) * move
    return move_to_deliver(weight[partner] - 2.0 * row[partner] * move, loss_row(fleet, partner)[partner], -surplus)


@compiled
def blend(fleet: Fleet, start: Floats, end: Floats, shortfall: float, span: float, out: Floats) -> None:
    """Go from `start` towards `end`, which delivers `span` more, until `shortfall` more is delivered."""
    share = shortfall / span
    if fleet.lossy and 0.0 < share < 1.0:
        for at in blocks(fleet.n_units):
            fleet.now.difference[at] = end[at] - start[at]
        bend = quadratic_form(fleet, fleet.now.difference, 0.0) / span
        share = move_to_deliver(1.0 + bend, bend, share)
    share = clamp(share, 0.0, 1.0)
    for at in blocks(fleet.n_units):
        here, there = start[at], end[at]
        between = clamp(fma(share, there - here, here), lesser(here, there), greater(here, there))
        out[at] = where(share == 1.0, there, between)
