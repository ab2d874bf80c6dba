"""Pack a fleet and its periods into the tables of kernels/schedule/horizon.py."""

from typing import Any

import numpy as np

from ..kernels.machine.packed import padded
from ..kernels.schedule.horizon import Horizon
from .arrays import FloatArray
from .pieces import Columns, valve_points

_MOST_KNOTS = 256  # a unit
_SMOOTH_KNOTS = 5  # even points across a piece without valve points


def in_blocks(schedule: FloatArray) -> FloatArray:
    """As the kernels store it."""
    return np.pad(schedule, ((0, 0), (0, -schedule.shape[1] % padded(1)))).ravel()


def from_blocks(table: FloatArray, periods: int, size: int) -> FloatArray:
    return table[: periods * padded(size)].reshape(periods, -1)[:, :size].copy()


def _knots(pieces: Columns, rows: range) -> FloatArray:
    found: list[Any] = []
    for row in rows:
        low, high = pieces["low"][row], pieces["high"][row]
        smooth = np.linspace(low, high, _SMOOTH_KNOTS if len(rows) == 1 else 2)
        found += [[low, high], valve_points(pieces, row, _MOST_KNOTS) if pieces["amplitude"][row] else smooth]
    knots = np.unique(np.concatenate(found))
    return knots[np.linspace(0, len(knots) - 1, min(len(knots), _MOST_KNOTS)).round().astype(int)]


def pack_horizon(model: dict[str, Any], demand: FloatArray, anchor: FloatArray | None, **units: FloatArray) -> Horizon:
    """`model` is the contents of a `Model`, and `units` the ramps and the first period's limits."""
    table = model["units"]
    spans = zip(table["first_piece"].tolist(), table["last_piece"].tolist(), strict=True)
    knots = [_knots(model["pieces"], range(first, last + 1)) for first, last in spans]
    return Horizon.build(
        **model,
        **units,
        n_periods=len(demand),
        demand=demand,
        anchored=anchor is not None,
        anchor=in_blocks(np.zeros((len(demand), len(knots))) if anchor is None else anchor),
        knots=np.concatenate(knots),
        first_knot=np.cumsum([0, *map(len, knots)]),
    )
