"""A method's options, its count of iterations, and the effort after which it must hand control back to Python."""

from math import inf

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
    cap: float  # on the emission, with the trait "cap"; it may be infinite
    tolerated: float  # the most emission that counts as within the cap; the methods aim at the cap itself
    initial_cost: float  # of the dispatch that `descend` is given
    iterations: int
    effort: float  # very roughly in nanoseconds
    allowance: float
    cancelled: int  # set from another thread


@inlined
def interrupted(progress: Progress) -> bool:
    """Return whether the effort has run out, or another thread has cancelled the work."""
    return progress.effort > progress.allowance or progress.cancelled != 0


@inlined
def may_iterate(progress: Progress) -> bool:
    """Return whether a method may make another iteration."""
    return progress.iterations < progress.max_iterations and not interrupted(progress)


@compiled
def current_cost(model: Model, state: State) -> float:
    """Return the cost of the dispatch in hand, and count its evaluations."""
    state.evaluations += model.n_units
    return total_cost(model, state.power)


@only_with("cap", otherwise=lambda model, progress, power: True)
def is_within_cap(model: Model, progress: Progress, power: Floats) -> bool:
    """Return whether a dispatch keeps the cap, within its tolerance."""
    return progress.cap == inf or total_emission(model, power) <= progress.tolerated


@inlined
def is_capped(model: Model, progress: Progress) -> bool:
    """Return whether the row in hand has a cap."""
    return model.with_cap and progress.cap < inf


@inlined
def count_iterations(model: Model, state: State, progress: Progress, count: int, history: Floats) -> None:
    """Count iterations and their effort, and record the cost if a history is kept."""
    progress.iterations += count
    progress.effort += count * model.iteration_effort
    if progress.iterations < history.size:
        history[progress.iterations] = total_cost(model, state.power)
