"""The marginal costs of a schedule that is a local minimum: the multipliers of its balances."""

import numpy as np

from ..._model.arrays import FloatArray
from ..._runtime import evaluation
from ..._runtime.problems import PackedDay
from ..._runtime.workers import WorkerPool
from .libraries import expected_seconds

_ROOM = 1e-6  # MW: a unit with less cannot rise
_GRACE = 0.1  # seconds that the programme may take even after the time limit


def pricing_seconds(day: PackedDay) -> float:
    """What `marginal_costs` should be given."""
    return 1.2 * expected_seconds(2 * day.data.size, *day.data.shape)


def _cheapest_rises(day: PackedDay, power: FloatArray) -> FloatArray:
    """Among the units that can rise in that period alone. It is the multiplier wherever one of them can also fall."""
    ramps = day.data.ramps
    highest = ramps.high.copy()
    highest[1:] = np.minimum(highest[1:], power[:-1] + ramps.up)
    highest[:-1] = np.minimum(highest[:-1], power[1:] + ramps.down)
    can_rise = power + _ROOM <= highest
    for unit, zones in enumerate(day.data.fleet.units.zones):
        for low, high in zones:
            can_rise[:, unit] &= (power[:, unit] + _ROOM <= low) | (power[:, unit] >= high)
    slopes = evaluation.slopes(day.period, power + 1e-3 * _ROOM, True)
    if day.data.extension is not None:
        slopes += day.data.extension.linear
    if day.data.stores is not None:
        can_rise[:, day.data.stores.unit] = False
    cheapest = np.where(can_rise, slopes / day.data.fleet.delivery_factors(power), np.inf).min(axis=1)
    return np.where(cheapest < np.inf, cheapest, np.nan)


def marginal_costs(
    day: PackedDay, power: FloatArray, pool: WorkerPool, cap: float = np.inf, price: float = 0.0
) -> FloatArray:
    """Under a cap, `price` is an estimate of its multiplier."""
    from .programme.local import multipliers_at

    seconds = max(pool.seconds_left, _GRACE)
    found = multipliers_at(day, power, WorkerPool(1), cap) if pricing_seconds(day) <= 1.5 * seconds else None
    return _cheapest_rises(day.priced(price), power) if found is None else -found.multipliers["balance"]
