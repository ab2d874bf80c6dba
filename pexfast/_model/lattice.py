"""Lay each unit's lattice of outputs, with costs that kernels/bound/paths.py may take as a bound between the nodes."""

import math

import numpy as np

from ..kernels.bound.paths import Lattice
from ..kernels.machine.lanes import LANES
from ..kernels.model.probe import cost_and_slopes
from ..kernels.schedule.horizon import Horizon
from .arrays import FloatArray
from .pieces import Columns, growth_at, take, valve_points

_MOST_VALVE_POINTS = 1000  # in a piece; with more, the bound leaves the valve term out
_SAME = 1e-11  # of the largest output


def _repeat(span: float, up: float, down: float, most: int) -> float:
    """The MW after which the lattice repeats, at most `most` times. It divides the ramps, or nearly so."""
    binding = sorted(ramp for ramp in (up, down) if 0 < ramp < span)
    if not binding:
        return span
    steps = binding[0] / np.arange(1, most + 1)
    steps = steps[steps >= span / most]
    if not len(steps):
        return span / most
    excess = np.ceil(binding[-1] / steps - 1e-12) * steps - binding[-1]
    return float(steps[np.argmax(excess <= excess.min() + _SAME * span)])


def _nodes(marks: FloatArray, step: float, cells: int, same: float) -> tuple[FloatArray, int]:
    """The nodes, and how many make one step. The first two marks are the limits; the rest count if they fit."""
    low, high = marks[:2]
    repeats = math.ceil((high - low) / step)
    offsets = (marks[: max(3 * cells // repeats, 2)] - low + same) % step - same
    offsets = np.sort(np.append(offsets[offsets > same], 0.0))
    offsets = offsets[np.diff(offsets, prepend=-np.inf) > 2 * same]
    gaps = np.diff(offsets, append=step)
    parts = np.maximum(np.ceil(gaps * cells / (high - low) - 0.3), 1).astype(int)
    offsets = np.concatenate(
        [at + gap * np.arange(count) / count for at, gap, count in zip(offsets, gaps, parts, strict=True)]
    )
    nodes = low + (step * np.arange(repeats + 1)[:, None] + offsets).ravel()
    for mark in marks[::-1]:  # rounding must not leave a sliver of the next piece in a cell
        at = int(np.searchsorted(nodes, mark - 3 * same))
        if at < len(nodes) and abs(nodes[at] - mark) <= 3 * same:
            nodes[at] = mark
    return nodes[nodes <= high], len(offsets)


def _underestimate(pieces: Columns, valves: FloatArray, nodes: FloatArray, same: float) -> FloatArray:
    """Costs at the nodes such that, in every cell, the line between them is nowhere above an allowed output's cost."""
    cuts = np.unique(np.concatenate([nodes, valves, pieces["low"], pieces["high"]]))
    left, right = cuts[:-1], cuts[1:]
    piece = np.minimum(np.searchsorted(pieces["high"], right), len(pieces["high"]) - 1)
    inside = (pieces["low"][piece] <= left) & (right - left > 4 * same)
    # Each smooth stretch, and then each end of a piece, as a stretch of no length.
    ends, own = np.append(pieces["low"], pieces["high"]), np.tile(np.arange(len(pieces["low"])), 2)
    left, right = np.append(left[inside], ends), np.append(right[inside], ends)
    curves = take(pieces, np.append(piece[inside], own))
    x = np.array([left, right])
    cost = np.array([cost_and_slopes(curves, side, 0.0)[0] for side in x])
    ripple = np.maximum(cost - [cost_and_slopes(curves | {"amplitude": 0 * left}, side, 0.0)[0] for side in x], 0)
    # The valve term's curvature is −frequency² times itself, and it lies above its own chord.
    bend = curves["quadratic"] - (np.pi * curves["rate"]) ** 2 * (ripple.min(axis=0) + ripple.sum(axis=0)) / 6
    growth_slope = growth_at(curves, left, right) * abs(curves["growth_rate"])
    bend += growth_slope * abs(curves["growth_rate"]) / 2
    steepest = curves["steepness"] + abs(curves["linear"]) + growth_slope
    cost -= np.maximum(bend, 0) * (right - left) ** 2 / 4 + 8 * same * steepest

    bound, nearest = np.full(len(nodes), np.inf), np.minimum(np.searchsorted(nodes, left - 4 * same), len(nodes) - 1)
    on_node = (left == right) & (abs(nodes[nearest] - left) <= 4 * same)
    np.minimum.at(bound, nearest[on_node], cost[0, on_node])
    x, cost = x[:, ~on_node], cost[:, ~on_node]
    cell = np.clip(np.searchsorted(nodes, x.mean(axis=0)) - 1, 0, max(len(nodes) - 2, 0))
    edges = np.full((2, len(nodes)), np.nan)
    for side in (0, 1):
        touches = abs(x[side] - nodes[cell + side]) <= 4 * same
        edges[side, cell[touches]] = cost[side, touches]
    slope = np.nan_to_num((edges[1] - edges[0])[cell] / (nodes[cell + 1] - nodes[cell]))
    for side in (0, 1):
        np.minimum.at(bound, cell + side, (cost + slope * (nodes[cell + side] - x)).min(axis=0))
    return bound


def _unit_lattice(
    pieces: Columns, ramps: FloatArray, wanted: FloatArray, cells: int
) -> tuple[FloatArray, FloatArray, list[int]]:
    """The nodes, their costs, and the ramps and first limits in nodes."""
    (up, down, first_low, first_high), low, high = ramps, pieces["low"][0], pieces["high"][-1]
    same = _SAME * max(abs(low), abs(high)) * 1e-2
    dense = (pieces["high"] - pieces["low"]) * pieces["rate"] > _MOST_VALVE_POINTS
    pieces = pieces | {"amplitude": pieces["amplitude"] * ~dense}
    valves = np.concatenate(
        [
            [],
            *(
                valve_points(pieces, row, 2 * _MOST_VALVE_POINTS)
                for row in np.flatnonzero(pieces["amplitude"]).tolist()
            ),
        ]
    )
    if high - low <= 1e3 * same:
        cost = min(cost_and_slopes(pieces, pieces[end], 0.0)[0].min() for end in ("low", "high"))
        return np.array([low]), np.array([cost]), [0, 0, 0, 0]
    below, above, hair = pieces["high"][:-1], pieces["low"][1:], 1e-3 * (high - low) / cells
    zones = above - below > 4 * same
    beside = [(above + below)[zones] / 2, below[~zones] - hair, above[~zones] + hair]
    marks = np.concatenate([[low, high], below, above[zones], *beside, [first_low, first_high], valves, wanted])
    marks = marks[(marks >= low) & (marks <= high)]
    step = _repeat(high - low, up, down, max(cells // 2, 1))
    nodes, per_step = _nodes(marks, step, cells, same)
    shifts = [min(math.ceil(min(ramp / step - 1e-12, len(nodes))) * per_step, len(nodes) - 1) for ramp in (up, down)]
    first = [int(np.searchsorted(nodes, first_low + 4 * same)) - 1, int(np.searchsorted(nodes, first_high - 4 * same))]
    return (
        nodes,
        _underestimate(pieces, valves, nodes, same),
        [*shifts, max(first[0], 0), min(first[1], len(nodes) - 1)],
    )


def lay_lattice(model: Horizon, cells: int, wanted: FloatArray) -> Lattice:
    """About `cells` across each unit's range. `wanted` holds outputs to make nodes of, with a column a unit."""
    size, pieces, units = model.n_units, vars(model.pieces), model.units
    ramps = np.array([model.ramp_up, model.ramp_down, model.first_low, model.first_high]).T
    known: dict[bytes, tuple[FloatArray, FloatArray, list[int]]] = {}
    laid = []
    for unit in range(size):
        own = {name: column[units.first_piece[unit] : units.last_piece[unit] + 1] for name, column in pieces.items()}
        marks = np.unique(wanted[:, unit])
        name = np.concatenate([*own.values(), ramps[unit], marks]).tobytes()
        if name not in known:
            known[name] = _unit_lattice(own, ramps[unit], marks, cells)
        laid.append(known[name])
    powers, costs, steps = zip(*laid, strict=True)
    counts, spare = np.array(list(map(len, powers))), np.zeros(LANES)
    spans = dict(zip(("up", "down", "first_low", "first_high"), np.transpose(steps), strict=True))
    spans |= {"start": counts.cumsum() - counts, "count": counts}
    spans["widest"] = np.array([np.diff(power).max(initial=0) for power in powers])
    nodes = {"power": np.concatenate([*powers, spare]), "cost": np.concatenate([*costs, spare])}
    return Lattice.build(n_units=size, most_nodes=counts.max(), nodes=nodes, spans=spans)
