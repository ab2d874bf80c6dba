"""The pair of units whose slopes are furthest apart."""

from math import inf, nan
from typing import Any

from ..machine.compiling import compiled, inlined
from ..machine.lanes import LANES, greater, least, lesser, most, splat, where
from ..machine.spans import block_at, blocks, indices
from ..model.state import State
from ..model.tables import Model

# The cheapest unit to raise and the dearest to lower, each followed by its slope per MW delivered.
Extremes = tuple[int, float, int, float]


@inlined
def extreme_slopes(model: Model, now: State) -> tuple[float, float]:
    """Quicker, without the units."""
    cheapest, dearest = splat(inf), splat(-inf)
    for at in blocks(model.n_units):
        cheapest = lesser(now.rise[at] * now.penalty[at], cheapest)
        dearest = greater(now.fall[at] * now.penalty[at], dearest)
    return least(cheapest), most(dearest)


@inlined
def extremes_among(model: Model, now: Any, first: int, second: int) -> Extremes:
    """All units but two. `now` has the columns `rise`, `fall` and `penalty`."""
    lowest, highest, riser, faller = splat(inf), splat(-inf), splat(0.0), splat(0.0)
    units = indices(block_at(0))
    for at in blocks(model.n_units):
        penalty = where((units == first) | (units == second), nan, now.penalty[at])
        rise, fall = now.rise[at] * penalty, now.fall[at] * penalty
        riser, faller = where(rise < lowest, units, riser), where(fall > highest, units, faller)
        lowest, highest, units = lesser(rise, lowest), greater(fall, highest), units + LANES
    cheapest, dearest = least(lowest), most(highest)
    riser, faller = where(lowest == cheapest, riser, inf), where(highest == dearest, faller, inf)
    return int(least(riser)), cheapest, int(least(faller)), dearest


@compiled
def extremes(model: Model, now: State) -> Extremes:
    return extremes_among(model, now, -1, -1)


@inlined
def including(now: State, unit: int, others: Extremes) -> Extremes:
    """Without losses only."""
    riser, cheapest, faller, dearest = others
    rise, fall = now.rise[unit], now.fall[unit]
    riser, faller = where(rise < cheapest, unit, riser), where(fall > dearest, unit, faller)
    return riser, lesser(rise, cheapest), faller, greater(fall, dearest)
