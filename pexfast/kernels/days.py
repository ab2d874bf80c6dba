"""The task of repairing, and then refining, a schedule of many periods."""

from collections.abc import Callable
from functools import cache
from typing import Any

from .batch import Outcome, Task
from .descent.repair import REPAIRED, UNDECIDED
from .dispatch import kernel_module, with_scratch
from .machine.compiling import inlined
from .machine.packed import Packed
from .machine.spans import Floats, part
from .methods import METHODS
from .model.balance import copy, copy_in, copy_out
from .model.progress import Progress, interrupted
from .model.state import State
from .schedule import repair
from .schedule.horizon import Horizon, Schedule, cells, cost_of, is_feasible, row, unsettle
from .schedule.periods import in_turn


class Work(Packed):
    """A method's work adds its scratch, as `own`."""

    run: Progress
    day: Schedule
    repair: repair.Scratch
    start: Floats  # after repair

    @classmethod
    def plan(cls, model: Horizon) -> dict[str, Any]:
        return {"start": cells(model)}


@inlined
def _leave(model: Horizon, work: Work, history: Floats) -> tuple[float, float, bool]:
    return 0.0, 0.0, True


def _refiner(descend: Callable[..., bool]) -> Callable[..., tuple[float, float, bool]]:
    @inlined
    def refine(model: Horizon, work: Work, history: Floats) -> tuple[float, float, bool]:
        day = work.day
        copy(day.power, work.start)
        initial_cost = cost_of(model, day.power, 0, model.n_periods)
        if history.size:
            history[0] = initial_cost
        work.run.iterations = 0
        unsettle(day, 0, model.n_periods)
        converged = descend(model, day, work.own, work.run, history)
        cost = cost_of(model, day.power, 0, model.n_periods)
        if not (cost <= initial_cost and is_feasible(model, day)):  # by rounding
            copy(work.start, day.power)
            cost = initial_cost
        return cost, initial_cost, converged

    return refine


@inlined
def _state(work: Work) -> State:
    return work.day.now


@inlined
def _costs(model: Horizon, work: Work) -> tuple[float, float]:
    return cost_of(model, work.day.power, 0, model.n_periods), cost_of(model, work.start, 0, model.n_periods)


@cache
def schedule_task(method: str, traits: tuple[str, ...]) -> Task:
    """For a method, or for "repair" alone. Without the trait "windows", each period stands alone."""
    name = "_".join(["schedule", method, *traits])
    layout: type[Packed] = Work
    refine: Callable[..., tuple[float, float, bool]] = _leave
    if method != "repair":
        special = METHODS[method].for_schedules if "windows" in traits else None
        module = kernel_module(special or METHODS[method].module)
        layout = with_scratch(Work, name, module.Scratch)
        refine = _refiner(module.descend if special else in_turn(module.descend))

    @inlined
    def treat(model: Horizon, work: Work, goals: Floats, source: Floats, out: Floats, history: Floats) -> Outcome:
        day, run, size = work.day, work.run, model.n_units
        run.effort += 2.0 * model.n_periods * model.iteration_effort
        for period in range(model.n_periods):
            copy_in(part(source, period * size, size), row(model, day.power, period))
        status = repair.repair(model, day, work.repair, run)
        if status > REPAIRED:
            return status, 0.0, 0.0, False
        cost, initial_cost, converged = refine(model, work, history)
        if interrupted(run):
            return UNDECIDED, 0.0, 0.0, False
        for period in range(model.n_periods):
            copy_out(row(model, day.power, period), part(out, period * size, size))
        return status, cost, initial_cost, converged

    return Task(name, Horizon, layout, traits, treat, _state, _costs)
