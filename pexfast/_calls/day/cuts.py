"""Tolls that stand for the ramps across a cut between two periods.

A toll on leaving the period before and one on entering the period after may be added to the two sides' costs, if their
sum is at most 0 for every step that the ramps allow. Half the difference between the cheapest paths from the two ends
gives tolls with which the sides, at the root's prices, add up to the root's bound. Each is then raised as far as the
other allows.
"""

import numpy as np

from ..._model.arrays import FloatArray
from ...kernels.bound.paths import Lattice


def _least_within(values: FloatArray, below: int, above: int) -> FloatArray:
    """Along the last axis: the least of the entries from `below` before to `above` after."""
    window = np.full((*values.shape[:-1], values.shape[-1] + below + above), np.inf)
    window[..., below : below + values.shape[-1]] = values
    span, width = 1, below + above + 1
    while span < width:
        step = min(span, width - span)
        window, span = np.minimum(window[..., step:], window[..., :-step]), span + step
    return window


def _raised(other: FloatArray, below: int, above: int) -> FloatArray:
    """The most that one toll may be, given the other. A node that is barred constrains nothing."""
    return _least_within(np.where(np.isfinite(other), -other, np.inf), below, above)


def _unit_tolls(costs: FloatArray, up: int, down: int) -> tuple[FloatArray, FloatArray]:
    forward, backward = costs.copy(), costs.copy()
    for period in range(1, len(costs)):
        forward[period] += _least_within(forward[period - 1], up, down)
        backward[-period - 1] += _least_within(backward[-period], down, up)
    before, after = (side - side.min(axis=1, keepdims=True) for side in (forward[:-1], backward[1:]))
    with np.errstate(invalid="ignore"):
        leave, entry = (_least_within(after, down, up) - before) / 2, (_least_within(before, up, down) - after) / 2
        barred_before, barred_after = np.where(np.isfinite(leave), 0, np.inf), np.where(np.isfinite(entry), 0, np.inf)
        leave = (leave + _raised(entry, down, up)) / 2 + barred_before
    entry = _raised(leave, up, down) + barred_after
    return _raised(entry, down, up) + barred_before, entry


def cut_tolls(lattice: Lattice, first: int, slope: FloatArray, bend: FloatArray, anchor: FloatArray) -> FloatArray:
    """For leaving and for entering, at each cut and node. The arrays give the priced terms, by period and unit."""
    spans, nodes, times = lattice.spans, lattice.nodes, first + np.arange(len(slope))[:, None]
    tolls = np.zeros((2, len(slope) - 1, len(nodes.power)))
    for unit in range(lattice.n_units):
        own, up, down = (
            slice(spans.start[unit], spans.start[unit] + spans.count[unit]),
            spans.up[unit],
            spans.down[unit],
        )
        distance, numbers = nodes.power[own] - anchor[:, [unit]], np.arange(spans.count[unit])
        costs = nodes.cost[own] + (bend[:, [unit]] * distance + slope[:, [unit]]) * distance
        costs[(numbers < spans.first_low[unit] - times * down) | (numbers > spans.first_high[unit] + times * up)] = (
            np.inf
        )
        tolls[:, :, own] = _unit_tolls(costs, up, down)
    return tolls
