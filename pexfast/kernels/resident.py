"""A model and every method's work in one array, for code that is compiled into other people's functions."""

from collections.abc import Callable
from math import inf

import numpy as np

from .batch import Outcome
from .dispatch import dispatch_task
from .machine.compiling import inlined, named, opener
from .machine.packed import Packed, aligned_zeros, shape_of
from .machine.spans import Floats, Ints, part
from .methods import METHODS
from .model.evaluate import total_cost
from .model.tables import Model, open_model

_TASKS = ("repair", *METHODS)


class Space(Packed):
    stamp: int
    words: int
    size: int  # of a dispatch
    demand: float
    starts: Ints  # in the array: of the model, of each task's work, and the end
    goals: Floats
    row: Floats  # the caller's dispatch, contiguous


HEADER = shape_of(Space).header
open_space = opener(Space)


def pack(model: Model, stamp: int, demand: float) -> np.ndarray:
    size = model.n_units
    head = Space.build(stamp=stamp, size=size, demand=demand, starts=len(_TASKS) + 2, goals=1, row=size)
    parts = [head.buffer, model.buffer, *(dispatch_task(name).layout.build(model).buffer for name in _TASKS)]
    ends = np.cumsum([part.size for part in parts])
    head.starts[: len(ends)], head.words = ends, ends[-1]
    return np.concatenate(parts, out=aligned_zeros(ends[-1]))


@inlined
def _section(space: Floats, number: int) -> Floats:
    starts = open_space(space).starts
    return part(space, starts[number], starts[number + 1] - starts[number])


@inlined
def row_cost(space: Floats) -> float:
    return total_cost(open_model(_section(space, 0)), open_space(space).row)


def treatment(method: str, options: tuple[int, float, float, float]) -> Callable[[Floats], Outcome]:
    """Takes the row through a task, in place."""
    task, section = dispatch_task(method), 1 + _TASKS.index(method)
    open_problem, open_work, treat = task.open_problem, task.open_work, task.treat

    def treat_row(space: Floats) -> Outcome:
        home, work = open_space(space), open_work(_section(space, section))
        run, row = work.run, part(home.row, 0, home.size)
        run.max_iterations, run.step, run.shrink, run.tolerance = options
        run.effort, run.allowance = 0.0, inf
        return treat(open_problem(_section(space, 0)), work, home.goals, row, row, part(row, 0, 0))

    return inlined(named(treat_row, f"treat_row_{method}"))
