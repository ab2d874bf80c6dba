"""The proved optimum of one period under a reserve.

The rule Σ max(p − knee, 0) ≤ room has the form of a cap on an emission, so the search under a cap serves.
"""

import math
import threading

import numpy as np

from ..._model.arrays import FloatArray
from ..._model.reserve import Reserve
from ..._model.segments import owners, split_at_knees
from ..._model.units import EMISSION_COLUMNS
from ..._runtime.problems import PackedFleet
from ..answer import Answer
from .optimum import Cap, solve_period

ROUNDING = 1e-9  # MW of reserve


def with_reserve_as_emission(fleet: PackedFleet, reserve: Reserve) -> PackedFleet:
    units, is_above = split_at_knees(fleet.data.units, reserve.knee)
    columns = dict.fromkeys(EMISSION_COLUMNS, np.zeros(len(is_above)))
    columns["emission_linear"] = 1.0 * is_above
    columns["emission_constant"] = -reserve.knee[owners(units)] * is_above
    return PackedFleet(fleet.data.with_units(units._replace(segments=units.segments | columns)))


def solve_with_reserve(
    fleet: PackedFleet,
    reserve: Reserve,
    demand: float,
    start: FloatArray,
    gap: float,
    seconds: float,
    effort: float = math.inf,
    stop: threading.Event | None = None,
) -> Answer:
    """`reserve` is that of this period, and `start` a feasible dispatch."""
    room = reserve.room.item() + max(reserve.lacking(start).item(), 0.0)
    room += ROUNDING / 2  # with no room at all the multiplier would grow until rounding spoils the bound
    cap = Cap(room, start, room + ROUNDING / 2)
    return solve_period(with_reserve_as_emission(fleet, reserve), demand, gap, seconds, "", effort, cap, stop)
