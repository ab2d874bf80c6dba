"""The task of repairing, and then refining, the dispatch of one period."""

from collections.abc import Callable
from functools import cache
from importlib import import_module
from math import inf
from typing import Any

from .batch import Outcome, Task
from .descent import repair
from .machine.compiling import inlined, only_with
from .machine.packed import Column, Packed
from .machine.spans import Floats
from .methods import METHODS
from .model.balance import copy, copy_in, copy_out, delivered
from .model.evaluate import total_cost, total_emission
from .model.progress import Progress, current_cost, interrupted, is_within_cap
from .model.state import State
from .model.tables import BALANCE_TOLERANCE, Model

_ROW_EFFORT = 6.0  # in iterations


class Work(Packed):
    """A method's work adds its scratch, as `own`."""

    run: Progress
    now: State
    repair: repair.Scratch
    start: Column  # after repair


def kernel_module(name: str) -> Any:
    return import_module(f"{__package__}.{name}")


def with_scratch(layout: type[Packed], name: str, scratch: type[Packed], **more: type[Packed]) -> type[Packed]:
    return type(name, (layout,), {"__annotations__": {"own": scratch, **more}, "__module__": layout.__module__})


@inlined
def _leave(model: Model, work: Work, goals: Floats, history: Floats) -> tuple[float, float, bool]:
    return 0.0, 0.0, True


@only_with("cap", otherwise=lambda model, work, goals: True)
def _set_cap(model: Model, work: Work, goals: Floats) -> bool:
    """NaN stands for the start's own emission. Returns whether the start is within the cap."""
    emission = total_emission(model, work.start)
    work.run.cap = goals[1] if goals[1] == goals[1] else emission
    return emission <= work.run.cap


@inlined
def is_no_worse(model: Model, work: Work, demand: float, cost: float, ceiling: float) -> bool:
    """Rounding may leave a start that could not be improved a hair dearer, or a hair out of balance."""
    balanced = abs(delivered(model, work.now.power) - demand) <= BALANCE_TOLERANCE
    return cost <= ceiling and balanced and is_within_cap(model, work.run, work.now.power)


def _refiner(descend: Callable[..., bool]) -> Callable[..., tuple[float, float, bool]]:
    @inlined
    def refine(model: Model, work: Work, goals: Floats, history: Floats) -> tuple[float, float, bool]:
        now, demand = work.now, goals[0]
        copy(now.power, work.start)
        initial_cost = work.run.initial_cost = current_cost(model, now)
        ceiling = initial_cost if _set_cap(model, work, goals) else inf
        if history.size:
            history[0] = initial_cost
        work.run.iterations = 0
        converged = descend(model, now, work.own, work.run, demand, history)
        cost = current_cost(model, now)
        if not is_no_worse(model, work, demand, cost, ceiling):
            copy(work.start, now.power)
            cost = initial_cost
        return cost, initial_cost, converged

    return refine


@inlined
def _state(work: Work) -> State:
    return work.now


@inlined
def _costs(model: Model, work: Work) -> tuple[float, float]:
    return total_cost(model, work.now.power), total_cost(model, work.start)


@cache
def dispatch_task(method: str, traits: tuple[str, ...] = ()) -> Task:
    """For a method, or for "repair" alone. The goals are the demand and, with the trait "cap", the cap.

    A row that cannot be brought within its cap is only repaired.
    """
    name = "_".join([method, *traits])
    layout: type[Packed] = Work
    refine: Callable[..., tuple[float, float, bool]] = _leave
    if method != "repair":
        module = kernel_module(str(METHODS[method].under_cap) if "cap" in traits else METHODS[method].module)
        layout, refine = with_scratch(Work, name, module.Scratch), _refiner(module.descend)

    @inlined
    def treat(model: Model, work: Work, goals: Floats, row: Floats, out: Floats, history: Floats) -> Outcome:
        now, run, demand = work.now, work.run, goals[0]
        run.effort += _ROW_EFFORT * model.iteration_effort
        copy_in(row, now.power)
        status = repair.repair(model, now, work.repair, run, demand, BALANCE_TOLERANCE)
        if status > repair.REPAIRED:
            return status, 0.0, 0.0, False
        cost, initial_cost, converged = refine(model, work, goals, history)
        if interrupted(run):
            return repair.UNDECIDED, 0.0, 0.0, False
        copy_out(now.power, out)
        return status, cost, initial_cost, converged

    return Task(name, Model, layout, traits, treat, _state, _costs)
