"""Any task, with a price on emissions. It works on its own copy of the model, which is repriced as the rows ask."""

from dataclasses import replace
from functools import cache
from math import nan
from typing import Any

from .batch import Outcome, Task
from .machine.compiling import inlined, named, opener
from .machine.packed import Packed
from .machine.spans import Floats
from .machine.views import READ_ONLY, copy_row
from .model.pricing import reprice
from .model.tables import Model


class _Priced(Packed):
    price: float
    tables: Floats

    @classmethod
    def plan(cls, model: Model) -> dict[str, Any]:
        return {"price": nan, "tables": model.buffer}


@cache
def priced(task: Task) -> Task:
    """The task must have the trait "growth". The second goal is the price; the costs reported are the fuel's alone."""
    name, inner, state, costs = f"priced_{task.name}", task.treat, task.state, task.costs
    layout = type(name, (task.layout,), {"__annotations__": {"priced": _Priced}, "__module__": __name__})
    open_priced, open_writable = task.open_problem, opener(Model, "growth")
    open_plain = opener(task.problem, READ_ONLY)

    def treat(model: Model, work: Any, goals: Floats, row: Floats, out: Floats, history: Floats) -> Outcome:
        own, now = work.priced, state(work)
        if own.price != goals[1]:
            own.price = goals[1]
            reprice(open_writable(own.tables), model, own.price)
            for unit in range(model.n_units):
                now.piece[unit] = model.units.first_piece[unit]
                copy_row(now.held, unit, open_priced(own.tables).pieces, now.piece[unit])
        status, _, _, converged = inner(open_priced(own.tables), work, goals, row, out, history)
        cost, initial_cost = costs(open_plain(model), work)
        return status, cost, initial_cost, converged

    return replace(task, name=name, layout=layout, treat=inlined(named(treat, f"treat_{name}")))
