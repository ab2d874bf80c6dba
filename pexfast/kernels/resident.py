"""A model and every method's work in one array, for code that is compiled into other people's functions.

The array's dtype says whether it holds one period or many, so that a caller compiles only what it uses.
"""

from collections.abc import Callable
from functools import partial
from math import inf
from typing import Any

import numpy as np

from .batch import Outcome, Task
from .days import schedule_task
from .dispatch import dispatch_task
from .machine.callers import words
from .machine.compiling import chosen, inlined, named, opener
from .machine.packed import Packed, aligned_zeros, shape_of
from .machine.spans import Floats, Ints, part
from .methods import METHODS
from .model.evaluate import total_cost
from .model.tables import Model, open_model

_TASKS = ("repair", *METHODS)
_KINDS: dict[str, Callable[[str], Task]] = {
    "float64": dispatch_task,
    "int64": partial(schedule_task, traits=("windows",)),
    "uint64": partial(schedule_task, traits=()),
}


class Space(Packed):
    stamp: int
    words: int
    size: int  # of a dispatch or schedule
    n_units: int
    demand: float  # NaN for a schedule, which takes none
    starts: Ints  # in the array: of the model, of each task's work, and the end
    goals: Floats
    row: Floats  # the caller's dispatch, contiguous


HEADER = shape_of(Space).header
open_space = opener(Space)


def pack(model: Model, task: Callable[[str], Task], **facts: Any) -> np.ndarray:
    head = Space.build(**facts, n_units=model.n_units, starts=len(_TASKS) + 2, goals=1, row=facts["size"])
    parts = [head.buffer, model.buffer, *(task(name).layout.build(model).buffer for name in _TASKS)]
    ends = np.cumsum([part.size for part in parts])
    head.starts[: len(ends)], head.words = ends, ends[-1]
    dtype = next(dtype for dtype, kind in _KINDS.items() if kind("repair").name == task("repair").name)
    return np.concatenate(parts, out=aligned_zeros(ends[-1])).view(dtype)


@inlined
def _section(space: Floats, number: int) -> Floats:
    starts = open_space(space).starts
    return part(space, starts[number], starts[number + 1] - starts[number])


@inlined
def row_cost(space: Floats) -> float:
    home, cost = open_space(space), 0.0
    for start in range(0, home.size, home.n_units):
        cost += total_cost(open_model(_section(space, 0)), part(home.row, start, home.n_units))
    return cost


def _treatment(task: Task, section: int, options: tuple[int, float, float, float]) -> Callable[..., Outcome]:
    open_problem, open_work, treat = task.open_problem, task.open_work, task.treat

    def treat_row(array: np.ndarray) -> Outcome:
        space = words(array)
        home, work = open_space(space), open_work(_section(space, section))
        run, row = work.run, part(home.row, 0, home.size)
        limit, run.step, run.shrink, run.tolerance = options
        run.max_iterations, run.effort, run.allowance = limit * (home.size // home.n_units), 0.0, inf
        return treat(open_problem(_section(space, 0)), work, home.goals, row, row, part(row, 0, 0))

    return named(treat_row, f"treat_row_{task.name}")


def treatment(method: str, options: tuple[int, float, float, float]) -> Callable[[np.ndarray], Outcome]:
    """Takes the row through a task, in place."""
    ways = {dtype: _treatment(kind(method), 1 + _TASKS.index(method), options) for dtype, kind in _KINDS.items()}
    return chosen(lambda array: ways[array.dtype.name])(ways["float64"])
