"""A method's options, its count of iterations, and the effort after which it must hand control back to Python."""

from ..machine.compiling import compiled, inlined
from ..machine.packed import Packed
from ..machine.spans import Floats
from .evaluate import total_cost
from .state import State
from .tables import Model


class Progress(Packed):
    max_iterations: int
    step: float
    shrink: float
    tolerance: float
    iterations: int
    effort: float  # very roughly in nanoseconds
    allowance: float
    cancelled: int  # set from another thread


@inlined
def interrupted(run: Progress) -> bool:
    return run.effort > run.allowance or run.cancelled != 0


@inlined
def may_iterate(run: Progress) -> bool:
    return run.iterations < run.max_iterations and not interrupted(run)


@compiled
def current_cost(model: Model, now: State) -> float:
    return total_cost(model, now.power)


@inlined
def count_iterations(model: Model, now: State, run: Progress, count: int, history: Floats) -> None:
    run.iterations += count
    run.effort += count * model.iteration_effort
    if run.iterations < history.size:
        history[run.iterations] = current_cost(model, now)
