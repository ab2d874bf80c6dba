"""A model and every method's work in one array, for code that is compiled into other people's functions.

The array's dtype says whether it holds one period or many, so that a caller compiles only what it uses.
"""

from collections.abc import Callable
from math import inf

import numpy as np

from ..machine.callers import words
from ..machine.columns import copy
from ..machine.compiling import chosen, inlined, named, opener
from ..machine.packed import Packed, aligned_zeros, shape_of
from ..machine.spans import Floats, Ints, part
from ..machine.views import EMBEDDED, READ_ONLY
from ..model.evaluate import total_cost, total_emission
from ..model.tables import Model, open_model
from ..schedule.tables import EXTENDED, Horizon, by_period
from .batch import Outcome, Task
from .methods import METHODS, OptionValues
from .period import period_task
from .priced import priced
from .schedule import schedule_task

_TASKS = ("repair", *METHODS)
# What a workspace holds, as its dtype tells.
PERIOD, UNCOUPLED, COUPLED, EXTENDED_DAY = _KINDS = ("float64", "uint64", "int64", "complex64")
_WITH_EMISSIONS = 1 + len(_TASKS)  # the section of the model with emissions; the priced methods' work follows


def _task(dtype: str, method: str, has_price: bool) -> Task:
    traits: tuple[str, ...] = (EMBEDDED, "exponential") if has_price else (EMBEDDED,)
    if dtype == EXTENDED_DAY:
        traits = (EMBEDDED, *EXTENDED)
    task = period_task(method, traits) if dtype == PERIOD else schedule_task(method, dtype != UNCOUPLED, traits)
    return priced(task) if has_price else task


class Header(Packed):
    stamp: int
    words: int
    size: int  # of a dispatch or schedule
    n_units: int
    emits: int
    is_schedule: int
    is_extended: int
    packed_demand: float  # of one period with a reserve, which is packed as a day
    demand: float  # of one period
    optimal_cost: float
    starts: Ints  # in the array: of the model, of each task's work, and the end
    parameters: Floats
    row: Floats  # the caller's dispatch, contiguous
    optimum: Floats  # of a convex day; else empty


HEADER = shape_of(Header).header
open_header = opener(Header)
_open_horizon = opener(Horizon, READ_ONLY)


def pack(model: Model, with_emissions: Model | None, dtype: str, **facts: object) -> np.ndarray:
    sizes = {"n_units": model.n_units, "starts": 2 * _WITH_EMISSIONS, "parameters": 2, "row": facts["size"]}
    facts.setdefault("optimum", 0)
    head = Header.build(**facts, **sizes, emits=with_emissions is not None, is_extended=dtype == EXTENDED_DAY)
    parts = [head.buffer, model.buffer, *(_task(dtype, name, False).layout.build(model).buffer for name in _TASKS)]
    if with_emissions is not None:
        parts += [
            with_emissions.buffer,
            *(_task(dtype, name, True).layout.build(with_emissions).buffer for name in METHODS),
        ]
    ends = np.cumsum([part.size for part in parts])
    head.starts[: len(ends)] = ends
    head.words = ends[-1]
    return np.concatenate(parts, out=aligned_zeros(ends[-1])).view(dtype)


@inlined
def _section(space: Floats, number: int) -> Floats:
    starts = open_header(space).starts
    return part(space, starts[number], starts[number + 1] - starts[number])


@inlined
def row_cost(space: Floats) -> float:
    header = open_header(space)
    cost = 0.0
    for start in range(0, header.size, header.n_units):
        cost += total_cost(open_model(_section(space, 0)), part(header.row, start, header.n_units))
    if header.is_extended:
        model = _open_horizon(_section(space, 0))
        for period in range(model.n_periods):
            cost += model.constant[period]
            for unit in range(model.n_units):
                cost += by_period(model, model.linear, period)[unit] * header.row[period * model.n_units + unit]
    return cost


@inlined
def row_emission(space: Floats) -> float:
    header = open_header(space)
    emission = 0.0
    for start in range(0, header.size, header.n_units):
        emission += total_emission(
            open_model(_section(space, _WITH_EMISSIONS)), part(header.row, start, header.n_units)
        )
    return emission


def _row_processor(
    task: Task, tables: int, section: int, options: OptionValues, skips_descent: bool
) -> Callable[..., Outcome]:
    open_problem = task.open_problem
    open_work = task.open_work
    process_row = task.process_row

    def process(array: np.ndarray) -> Outcome:
        space = words(array)
        header = open_header(space)
        work = open_work(_section(space, section))
        progress = work.progress
        outputs = part(header.row, 0, header.size)
        limit, progress.step, progress.shrink, progress.tolerance = options
        progress.max_iterations = limit * (header.size // header.n_units)
        if header.optimum.size and skips_descent:
            progress.max_iterations = 0
        progress.effort = 0.0
        progress.allowance = inf
        status, cost, initial_cost, converged = process_row(
            open_problem(_section(space, tables)), work, header.parameters, outputs, outputs, part(outputs, 0, 0)
        )
        if header.optimum.size and skips_descent and header.optimal_cost < cost:
            copy(header.optimum, header.row)
            cost = header.optimal_cost
        return status, cost, initial_cost, converged

    return named(process, f"process_{task.name}")


def row_processor(method: str, options: OptionValues, has_price: bool) -> Callable[..., Outcome]:
    """Takes the row through a task, in place."""
    tables = _WITH_EMISSIONS if has_price else 0
    section = _WITH_EMISSIONS + _TASKS.index(method) if has_price else 1 + _TASKS.index(method)
    skips_descent = method in METHODS and METHODS[method].for_schedules is not None and not has_price  # on a convex day
    ways = {
        dtype: _row_processor(_task(dtype, method, has_price), tables, section, options, skips_descent)
        for dtype in _KINDS
    }
    return chosen(lambda array: ways[array.dtype.name])(ways[PERIOD])
