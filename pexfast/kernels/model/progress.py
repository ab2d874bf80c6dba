"""A method's options, its count of iterations, and the effort after which it must hand control back to Python."""

from ..machine.compiling import compiled, inlined, only_with
from ..machine.packed import Packed
from ..machine.spans import Floats
from .evaluate import total_cost, total_emission
from .state import State
from .tables import Model


class Progress(Packed):
    max_iterations: int
    step: float
    shrink: float
    tolerance: float
    cap: float  # on the emission, with the trait "cap"
    initial_cost: float  # of the dispatch that `descend` is given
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


@only_with("cap", otherwise=lambda model, run, power: True)
def is_within_cap(model: Model, run: Progress, power: Floats) -> bool:
    return total_emission(model, power) <= run.cap


@inlined
def count_iterations(model: Model, now: State, run: Progress, count: int, history: Floats) -> None:
    run.iterations += count
    run.effort += count * model.iteration_effort
    if run.iterations < history.size:
        history[run.iterations] = current_cost(model, now)
