"""Pack a fleet and its periods into the tables of kernels/schedule/horizon.py."""

import numpy as np
from numpy.typing import ArrayLike

from ..._model.arrays import FloatArray
from ..._model.day import Day
from ...kernels.machine.packed import Contents, padded
from ...kernels.schedule.horizon import Horizon
from .pieces import Columns, valve_points

_MOST_KNOTS = 256  # a unit
_SMOOTH_KNOTS = 5  # even points across a unit that has no other


def in_blocks(schedule: FloatArray) -> FloatArray:
    """As the kernels store it."""
    return np.pad(schedule, ((0, 0), (0, -schedule.shape[1] % padded(1)))).ravel()


def from_blocks(table: FloatArray, periods: int, size: int) -> FloatArray:
    return table[: periods * padded(size)].reshape(periods, -1)[:, :size].copy()


def _knots(pieces: Columns, rows: range) -> FloatArray:
    found: list[ArrayLike] = []
    for row in rows:
        low = pieces["low"][row]
        high = pieces["high"][row]
        found += [[low, high], valve_points(pieces, row, _MOST_KNOTS) if pieces["amplitude"][row] else []]
    knots = np.unique(np.concatenate(found))
    return (
        knots if len(knots) <= _MOST_KNOTS else knots[np.linspace(0, len(knots) - 1, _MOST_KNOTS).round().astype(int)]
    )


def _all_knots(model: Contents) -> list[FloatArray]:
    pieces = model["pieces"]
    first = model["units"]["first_piece"]
    last = model["units"]["last_piece"]
    knots = list(np.linspace(pieces["low"][first], pieces["high"][first], _SMOOTH_KNOTS, axis=1))
    is_smooth = (first == last) & (pieces["amplitude"][first] == 0) & (pieces["low"][first] < pieces["high"][first])
    for unit in np.flatnonzero(~is_smooth):
        knots[unit] = _knots(pieces, range(first[unit], last[unit] + 1))
    return knots


def pack_horizon(model: Contents, day: Day, feasible: FloatArray | None) -> Horizon:
    """`model` is the contents of the `Model` of one period."""
    knots = _all_knots(model)
    return Horizon.build(
        **model,
        has_windows=day.coupled,
        n_periods=day.n_periods,
        demand=day.demand,
        ramp_up=day.ramps.up,
        ramp_down=day.ramps.down,
        first_low=day.ramps.low[0],
        first_high=day.ramps.high[0],
        has_feasible_power=feasible is not None,
        feasible_power=in_blocks(np.zeros(day.shape) if feasible is None else feasible),
        knots=np.concatenate(knots),
        first_knot=np.cumsum([0, *map(len, knots)]),
    )
