"""The best dispatch so far, kept in `now.best`, for the searches in deep.py and solve.py."""

from math import inf

from . import local
from .balance import copy
from .layout import Fleet
from .machine.compiling import compiled
from .machine.spans import part
from .progress import current_cost
from .repair import REPAIRED, repair

_POLISH_ITERATIONS = 100_000


@compiled
def offer(fleet: Fleet, demand: float, worth_polishing: float) -> bool:
    """Repair `now.power`, descend if it costs less than `worth_polishing`, and keep it if it is the best so far.

    Overwrites the box and the price.
    """
    if repair(fleet, demand, 4.0 * fleet.balance_noise) > REPAIRED or not current_cost(fleet) < worth_polishing:
        return False
    iterations, limit = fleet.iterations, fleet.max_iterations
    fleet.iterations, fleet.max_iterations = 0, _POLISH_ITERATIONS
    local.descend(fleet, demand, part(fleet.now.trial, 0, 0))
    fleet.iterations, fleet.max_iterations = iterations, limit
    cost = current_cost(fleet)
    if not -inf < cost < fleet.best_cost:
        return False
    copy(fleet.now.power, fleet.now.best)
    fleet.best_cost = cost
    return True
