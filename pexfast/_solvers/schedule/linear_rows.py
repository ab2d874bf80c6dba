"""A day's stores as variables and rows of a linear programme, which the search for feasibility and commitment share."""

import numpy as np

from ..._model.storage import Stores
from ..._model.units import Limits
from ..highs import ABSENT, LinearModel


def shifted(variables: np.ndarray, periods: int = 1) -> np.ndarray:
    """Return the variables of this many periods earlier, or later if it is negative. Beyond the day they are absent."""
    found = np.full(variables.shape, ABSENT)
    count = max(len(variables) - abs(periods), 0)
    if periods >= 0:
        found[len(variables) - count :] = variables[:count]
    else:
        found[:count] = variables[len(variables) - count :]
    return found


def add_stores(
    model: LinearModel, stores: Stores, power: np.ndarray, limits: Limits, throughput_cost: float = 0.0
) -> np.ndarray:
    """Add the levels that the outputs `power` make. Return a binary for each period and store: 1 if it discharges."""
    most_given = np.maximum(limits.high[:, stores.unit], 0.0)
    most_taken = np.maximum(-limits.low[:, stores.unit], 0.0)
    given = model.add_variables(0.0, most_given, throughput_cost)
    taken = model.add_variables(0.0, most_taken, throughput_cost)
    level = model.add_variables(stores.least, stores.most)
    model.add_rows([(1, power[:, stores.unit]), (-1, given), (1, taken)], 0.0, 0.0)
    start = np.zeros(level.shape)
    start[0] = stores.retention * stores.start
    flows = [(stores.discharging, given), (-stores.charging, taken)]
    model.add_rows([(1, level), (-stores.retention, shifted(level)), *flows], start, start)
    may_waste = (most_given > 0) & (most_taken > 0) & (stores.discharging > stores.charging)
    discharges = model.add_variables(0, 1, integer=True, where=may_waste)
    model.add_rows([(1, given), (-most_given, discharges)], high=0.0, where=may_waste)
    model.add_rows([(1, taken), (most_taken, discharges)], high=most_taken, where=may_waste)
    return discharges
