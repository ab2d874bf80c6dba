"""A first step for a whole schedule, as a long step would make it.

Between two neighbours that were drawn at random a period has little room. So the periods descend in order, each held
only by the one before, and repair mends what that leaves. The result is kept only if it gains.
"""

from ..descent import local
from ..descent.repair import REPAIRED
from ..machine.columns import copy
from ..machine.compiling import compiled, routine
from ..machine.packed import Contents, Packed
from ..machine.spans import Floats, part
from ..model.progress import Progress, current_cost
from . import repair
from .horizon import Horizon, Schedule, cells, cost_of, store_period, take_period

_FAR = 1e-3  # of the cost: a start whose periods gain less in their own windows is near a minimum, and stays
_STRIDE = 4  # between the periods that are tried for that
_ITERATIONS = 100  # in each period; the descent that follows does the rest


class Scratch(Packed):
    start: Floats
    repair: repair.Scratch

    @classmethod
    def plan(cls, model: Horizon) -> Contents:
        return {"start": cells(model)}


@compiled
def _descend_period(model: Horizon, schedule: Schedule, scratch: local.Scratch, progress: Progress) -> float:
    """Returns the gain. The iterations are not counted."""
    iterations = progress.iterations
    limit = progress.max_iterations
    cost = current_cost(model, schedule.state)
    progress.iterations = 0
    progress.max_iterations = _ITERATIONS
    progress.initial_cost = cost
    local.minimise(model, schedule.state, scratch, progress, True, part(schedule.power, 0, 0))
    progress.iterations = iterations
    progress.max_iterations = limit
    return cost - current_cost(model, schedule.state)


@routine("exponential")
def descend_forwards(
    model: Horizon, schedule: Schedule, scratch: Scratch, period_scratch: local.Scratch, progress: Progress
) -> bool:
    """Returns whether it moved."""
    cost = cost_of(model, schedule.power, 0, model.n_periods)
    gain = 0.0
    for period in range(0, model.n_periods, _STRIDE):
        take_period(model, schedule, period, True)
        gain += _STRIDE * _descend_period(model, schedule, period_scratch, progress)
    if gain <= _FAR * abs(cost):
        return False
    copy(schedule.power, scratch.start)
    for period in range(model.n_periods):
        if repair.repair_after_neighbour(model, schedule, progress, period, True):
            _descend_period(model, schedule, period_scratch, progress)
        store_period(model, schedule, period)
    if (
        repair.repair(model, schedule, scratch.repair, progress) <= REPAIRED
        and cost_of(model, schedule.power, 0, model.n_periods) < cost
    ):
        return True
    copy(scratch.start, schedule.power)
    return False
