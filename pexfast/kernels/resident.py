"""A model and every method's work in one array, for code that is compiled into other people's functions.

The array's dtype says whether it holds one period or many, so that a caller compiles only what it uses.
"""

from collections.abc import Callable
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
from .model.evaluate import total_cost, total_emission
from .model.tables import Model, open_model
from .priced import priced

_TASKS = ("repair", *METHODS)
_WINDOWS = {"int64": ("windows",), "uint64": ()}  # by the dtype of a workspace for schedules
_TRADING = 1 + len(_TASKS)  # the section of the model with emissions; the priced methods' work follows


def _task(dtype: str, method: str, has_price: bool) -> Task:
    traits = ("growth",) if has_price else ()
    task = schedule_task(method, _WINDOWS[dtype] + traits) if dtype in _WINDOWS else dispatch_task(method, traits)
    return priced(task) if has_price else task


class Space(Packed):
    stamp: int
    words: int
    size: int  # of a dispatch or schedule
    n_units: int
    emits: int
    demand: float  # NaN for a schedule, which takes none
    starts: Ints  # in the array: of the model, of each task's work, and the end
    goals: Floats
    row: Floats  # the caller's dispatch, contiguous


HEADER = shape_of(Space).header
open_space = opener(Space)


def pack(model: Model, trading: Model | None, windows: tuple[str, ...] | None, **facts: Any) -> np.ndarray:
    """`windows` are the traits of a schedule, or None for one period."""
    dtype = next((dtype for dtype, traits in _WINDOWS.items() if traits == windows), "float64")
    sizes = {"n_units": model.n_units, "starts": 2 * _TRADING, "goals": 2, "row": facts["size"]}
    head = Space.build(**facts, **sizes, emits=trading is not None)
    parts = [head.buffer, model.buffer, *(_task(dtype, name, False).layout.build(model).buffer for name in _TASKS)]
    if trading is not None:
        parts += [trading.buffer, *(_task(dtype, name, True).layout.build(trading).buffer for name in METHODS)]
    ends = np.cumsum([part.size for part in parts])
    head.starts[: len(ends)], head.words = ends, ends[-1]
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


@inlined
def row_emission(space: Floats) -> float:
    home, emission = open_space(space), 0.0
    for start in range(0, home.size, home.n_units):
        emission += total_emission(open_model(_section(space, _TRADING)), part(home.row, start, home.n_units))
    return emission


def _treatment(
    task: Task, tables: int, section: int, options: tuple[int, float, float, float]
) -> Callable[..., Outcome]:
    open_problem, open_work, treat = task.open_problem, task.open_work, task.treat

    def treat_row(array: np.ndarray) -> Outcome:
        space = words(array)
        home, work = open_space(space), open_work(_section(space, section))
        run, row = work.run, part(home.row, 0, home.size)
        limit, run.step, run.shrink, run.tolerance = options
        run.max_iterations, run.effort, run.allowance = limit * (home.size // home.n_units), 0.0, inf
        return treat(open_problem(_section(space, tables)), work, home.goals, row, row, part(row, 0, 0))

    return named(treat_row, f"treat_row_{task.name}")


def treatment(method: str, options: tuple[int, float, float, float], has_price: bool) -> Callable[..., Outcome]:
    """Takes the row through a task, in place."""
    tables = _TRADING if has_price else 0
    section = tables + _TASKS.index(method) + (not has_price)
    ways = {
        dtype: _treatment(_task(dtype, method, has_price), tables, section, options) for dtype in ("float64", *_WINDOWS)
    }
    return chosen(lambda array: ways[array.dtype.name])(ways["float64"])
