"""Cost, loss and incremental cost of any outputs, allowed or not.

Each entry point returns the first row whose answer is not finite, or -1. The NaN at fault may be in a later row.
"""

from math import inf

import numpy as np
from numba import boolean, float64

from ..machine.compiling import inlined, kernel, reads
from ..machine.lanes import LANES, STACK, Real, bits, greater, splat, total, where
from ..machine.spans import Floats, Index, block_at, blocks, flat, load_padded, part, store_trimmed
from ..machine.stacks import load_stack, totals, zero_stack
from .balance import copy_in, delivered, loss
from .curve import cost_at, surroundings
from .tables import Model, open_model

_MODEL, _ROWS = reads(float64, 1), reads(float64, 2)


@inlined
def _layers(model: Model, at: Index) -> tuple[int, int]:
    block = at.start // LANES
    return model.layers[block], model.layers[block + 1]


@inlined
def block_cost(model: Model, at: Index, power: Real) -> Real:
    segments = model.segments
    if segments.start.size == model.units.lower.size:  # one layer; hoisted out of the callers' loops
        return cost_at(segments, at, power)
    first, end = _layers(model, at)
    cost = cost_at(segments, block_at(first), power)
    while first + LANES < end:
        first += LANES
        layer = block_at(first)
        cost = where(power >= segments.threshold[layer], cost_at(segments, layer, power), cost)
    return cost


@inlined
def total_cost(model: Model, power: Floats) -> float:
    sums = splat(0.0)
    for at in blocks(model.n_units):
        sums += block_cost(model, at, load_padded(power, at))
    return total(sums)


@kernel(_MODEL, _ROWS, float64[::1])
def cost_rows(tables: np.ndarray, rows: np.ndarray, out: np.ndarray) -> int:
    model, costs = open_model(tables), flat(out)
    size = model.n_units
    # Masked loads cost a tenth more, so a stack's last block reads on into the next rows: padding units ignore them.
    overrun = -size % LANES
    stacked = greater(rows.size - overrun, 0) // (STACK * size) * STACK
    for first in range(0, stacked, STACK):
        group, sums = part(flat(rows), first * size, STACK * size + overrun), zero_stack()
        for at in blocks(size):
            sums += block_cost(model, at, load_stack(group, size, at))
        row_costs = totals(sums)
        for row in range(STACK):
            costs[first + row] = row_costs[row]
    for row in range(stacked, costs.size):
        costs[row] = total_cost(model, part(flat(rows), row * size, size))
    for row in range(costs.size):
        if not abs(costs[row]) < inf:
            return row
    return -1


@kernel(_MODEL, _ROWS, float64[::1], boolean, float64[::1])
def balance_rows(tables: np.ndarray, rows: np.ndarray, out: np.ndarray, want_loss: bool, spare: np.ndarray) -> int:
    """The loss, or else the power delivered. `spare` holds one padded row."""
    model, answers = open_model(tables), flat(out)
    power = flat(spare)
    for row in range(answers.size):
        copy_in(part(flat(rows), row * model.n_units, model.n_units), power)
        answers[row] = loss(model, power) if want_loss else delivered(model, power)
        if not abs(answers[row] if model.lossy else delivered(model, power)) < inf:
            return row
    return -1


@kernel(_MODEL, _ROWS, float64[:, ::1], boolean)
def slope_rows(tables: np.ndarray, rows: np.ndarray, out: np.ndarray, right_hand: bool) -> int:
    model = open_model(tables)
    segments, size = model.segments, model.n_units
    for row in range(rows.shape[0]):
        for at in blocks(size):
            power = load_padded(part(flat(rows), row * size, size), at)
            slope = power  # a NaN matches no layer, and stays
            first, end = _layers(model, at)
            for start in range(first, end, LANES):
                layer = block_at(start)
                left, right, _, _ = surroundings(segments, layer, power, model.snap)
                if right_hand:
                    slope = where(power >= segments.start[layer], right, slope)
                else:
                    slope = where(power > segments.start[layer], left, slope)
            if bits(abs(slope) < inf) != (1 << LANES) - 1:
                return row
            store_trimmed(part(flat(out), row * size, size), at, slope)
    return -1
