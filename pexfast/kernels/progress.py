"""Counting iterations, and the effort after which a kernel must hand control back to Python."""

from .evaluate import total_cost
from .layout import Fleet
from .machine.compiling import compiled, inlined
from .machine.spans import Floats


@inlined
def interrupted(fleet: Fleet) -> bool:
    return fleet.effort > fleet.allowance or fleet.cancelled != 0


@inlined
def may_iterate(fleet: Fleet) -> bool:
    return fleet.iterations < fleet.max_iterations and not interrupted(fleet)


@compiled
def current_cost(fleet: Fleet) -> float:
    return total_cost(fleet, fleet.now.power)


@inlined
def count_iterations(fleet: Fleet, count: int, history: Floats) -> None:
    fleet.iterations += count
    fleet.effort += count * fleet.iteration_effort
    if fleet.iterations < history.size:
        history[fleet.iterations] = current_cost(fleet)
