"""The task of repairing, and then refining, the dispatch of one period."""

from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any

from .batch import Outcome, Task
from .descent import repair
from .machine.compiling import inlined, opener
from .machine.packed import Column, Packed
from .machine.spans import Floats
from .methods import METHODS
from .model.balance import copy, copy_in, copy_out, delivered
from .model.progress import Progress, current_cost, interrupted
from .model.state import State
from .model.tables import BALANCE_TOLERANCE, Model, open_model

_ROW_EFFORT = 6.0  # in iterations


class Work(Packed):
    """A method's work adds its scratch, as `own`."""

    run: Progress
    now: State
    repair: repair.Scratch
    start: Column  # after repair


def kernel_module(name: str) -> Any:
    return import_module(f"{__package__}.{name}")


def with_scratch(layout: type[Packed], name: str, scratch: type[Packed]) -> type[Packed]:
    return type(name, (layout,), {"__annotations__": {"own": scratch}, "__module__": layout.__module__})


@inlined
def _leave(model: Model, work: Work, demand: float, history: Floats) -> tuple[float, float, bool]:
    return 0.0, 0.0, True


def _refiner(descend: Callable[..., bool]) -> Callable[..., tuple[float, float, bool]]:
    @inlined
    def refine(model: Model, work: Work, demand: float, history: Floats) -> tuple[float, float, bool]:
        now = work.now
        copy(now.power, work.start)
        initial_cost = current_cost(model, now)
        if history.size:
            history[0] = initial_cost
        work.run.iterations = 0
        converged = descend(model, now, work.own, work.run, demand, history)
        cost = current_cost(model, now)
        # Rounding may leave a start that could not be improved a hair dearer, or a hair out of balance.
        if not (cost <= initial_cost and abs(delivered(model, now.power) - demand) <= BALANCE_TOLERANCE):
            copy(work.start, now.power)
            cost = initial_cost
        return cost, initial_cost, converged

    return refine


@cache
def dispatch_task(method: str) -> Task:
    """For a method, or for "repair" alone. The one goal is the demand."""
    layout: type[Packed] = Work
    refine: Callable[..., tuple[float, float, bool]] = _leave
    if method != "repair":
        module = kernel_module(METHODS[method].module)
        layout, refine = with_scratch(Work, method, module.Scratch), _refiner(module.descend)

    @inlined
    def treat(model: Model, work: Work, goals: Floats, row: Floats, out: Floats, history: Floats) -> Outcome:
        now, run, demand = work.now, work.run, goals[0]
        run.effort += _ROW_EFFORT * model.iteration_effort
        copy_in(row, now.power)
        status = repair.repair(model, now, work.repair, run, demand, BALANCE_TOLERANCE)
        if status > repair.REPAIRED:
            return status, 0.0, 0.0, False
        cost, initial_cost, converged = refine(model, work, demand, history)
        if interrupted(run):
            return repair.UNDECIDED, 0.0, 0.0, False
        copy_out(now.power, out)
        return status, cost, initial_cost, converged

    return Task(method, open_model, layout, opener(layout), treat)
