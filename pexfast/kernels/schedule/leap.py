"""A first step for a whole schedule, as a long step would make it.

Between two neighbours that were drawn at random a period has little room. So the periods descend in order, each held
only by the one before, and repair mends what that leaves. The leap is kept only if it gains.
"""

from typing import Any

from ..descent import local
from ..descent.repair import REPAIRED
from ..machine.compiling import compiled
from ..machine.packed import Packed
from ..machine.spans import Floats, part
from ..model.balance import copy
from ..model.progress import Progress, current_cost
from . import repair
from .horizon import Horizon, Schedule, cells, cost_of, row, set_window, take_period

_FAR = 1e-3  # of the cost: a start whose periods gain less in their own windows is near a minimum, and stays
_STRIDE = 4  # between the periods that are tried for that
_ITERATIONS = 100  # in each period


class Scratch(Packed):
    start: Floats
    repair: repair.Scratch

    @classmethod
    def plan(cls, model: Horizon) -> dict[str, Any]:
        return {"start": cells(model)}


@compiled
def _descend_period(model: Horizon, day: Schedule, own: local.Scratch, run: Progress) -> float:
    """Returns the gain. The iterations are not counted."""
    iterations, limit, cost = run.iterations, run.max_iterations, current_cost(model, day.now)
    run.iterations, run.max_iterations = 0, _ITERATIONS
    local.settle(model, day.now, own, run, cost, part(day.power, 0, 0))
    run.iterations, run.max_iterations = iterations, limit
    return cost - current_cost(model, day.now)


@compiled
def leap(model: Horizon, day: Schedule, own: Scratch, one: local.Scratch, run: Progress) -> bool:
    """Returns whether it moved."""
    cost, gain = cost_of(model, day.power, 0, model.n_periods), 0.0
    for period in range(0, model.n_periods, _STRIDE):
        take_period(model, day, period, True)
        gain += _STRIDE * _descend_period(model, day, one, run)
    if gain <= _FAR * abs(cost):
        return False
    copy(day.power, own.start)
    for period in range(model.n_periods):
        set_window(model, day, period, True, False)
        copy(row(model, day.power, period), day.now.power)
        if repair.settle(model, day, run, period):
            _descend_period(model, day, one, run)
        copy(day.now.power, row(model, day.power, period))
    if repair.repair(model, day, own.repair, run) <= REPAIRED and cost_of(model, day.power, 0, model.n_periods) < cost:
        return True
    copy(own.start, day.power)
    return False
