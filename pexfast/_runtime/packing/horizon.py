"""Pack a fleet and its periods into the tables of kernels/schedule/horizon.py."""

import numpy as np
from numpy.typing import ArrayLike

from ..._model.arrays import FloatArray
from ..._model.day import Day
from ..._model.extension import Extension
from ...kernels.machine.packed import Contents, padded
from ...kernels.schedule.tables import Horizon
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


def _extension_tables(day: Day, extension: Extension, planned: FloatArray | None) -> Contents:
    _, _, low, high = day.ramps
    by_cell = {"floor": extension.floor, "ceiling": extension.ceiling, "low": low, "high": high}
    by_cell |= {"linear": extension.linear, "planned": low if planned is None else planned}
    priced = np.flatnonzero(extension.linear.any(axis=0))
    store = np.full(day.shape[1], -1)
    tables: Contents = {name: in_blocks(values) for name, values in by_cell.items()}
    if stores := day.stores:
        store[stores.unit] = np.arange(len(stores.unit))
        levels = (stores.least, stores.most, *stores.corridor(low, high))
        tables["n_stores"] = len(stores.unit)
        tables["stores"] = {name: getattr(stores, name) for name in ("unit", "start", "charging", "discharging")}
        tables["levels"] = dict(zip(("least", "most", "low", "high"), map(np.ravel, levels), strict=True))
    return tables | {
        "n_priced": len(priced),
        "priced": priced,
        "store": store,
        "constant": extension.constant,
        "has_reserve": day.reserve is not None,
        "knee": day.fleet.units.pmax if day.reserve is None else day.reserve.knee,
        "room": np.full(day.n_periods, np.inf) if day.reserve is None else day.reserve.room,
    }


def pack_horizon(model: Contents, day: Day, feasible: FloatArray | None, planned: FloatArray | None) -> Horizon:
    """`model` is the contents of the `Model` of one period."""
    knots = _all_knots(model)
    if day.reserve is not None:
        for unit in np.flatnonzero(day.reserve.offers):
            knots[unit] = np.union1d(knots[unit], np.clip(day.reserve.knee[unit], knots[unit][0], knots[unit][-1]))
    if day.extension is not None:
        steepest = abs(day.extension.linear).max(axis=0)
        added = steepest @ np.maximum(abs(day.fleet.units.pmin), abs(day.fleet.units.pmax))
        model = model | {
            "extension": _extension_tables(day, day.extension, feasible if planned is None else planned),
            "cost_size": model["cost_size"] + added + abs(day.extension.constant).max(),
            "slope_noise": model["slope_noise"] + 2e-15 * steepest.max(),
        }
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
