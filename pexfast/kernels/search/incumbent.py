"""The best dispatch so far, for the searches in deep.py and branching.py."""

from math import inf, nan

from ..descent import capped, local, repair, slack
from ..machine.compiling import compiled, inlined, only_with
from ..machine.packed import Column, Packed
from ..machine.spans import Floats, part
from ..model.balance import copy
from ..model.progress import Progress, current_cost, is_within_cap
from ..model.state import State
from ..model.tables import Model

_POLISH_ITERATIONS = 100_000


class Incumbent(Packed):
    cost: float
    power: Column
    slack: slack.Scratch
    repair: repair.Scratch
    descent: capped.Scratch


@inlined
def balance_by_one(model: Model, best: Incumbent, power: Floats, demand: float) -> float:
    return slack.take_up_slack(model, best.slack, power, demand, model.units.lower, model.units.upper)


def _descend(model: Model, now: State, own: capped.Scratch, run: Progress, demand: float) -> None:
    local.settle(model, now, own.local, run, nan, part(now.power, 0, 0))


@only_with("cap", otherwise=_descend)
def _polish(model: Model, now: State, own: capped.Scratch, run: Progress, demand: float) -> None:
    capped.settle(model, now, own, run, part(now.power, 0, 0))


@compiled
def offer(model: Model, now: State, best: Incumbent, run: Progress, demand: float, worth_polishing: float) -> bool:
    """Repair `now.power`, descend if it costs less than `worth_polishing`, and keep it if it is the best so far."""
    status = repair.repair(model, now, best.repair, run, demand, 4.0 * model.balance_noise)
    if status > repair.REPAIRED or not current_cost(model, now) < worth_polishing:
        return False
    iterations, limit = run.iterations, run.max_iterations
    run.iterations, run.max_iterations = 0, _POLISH_ITERATIONS
    _polish(model, now, best.descent, run, demand)
    run.iterations, run.max_iterations = iterations, limit
    cost = current_cost(model, now)
    if not (-inf < cost < best.cost and is_within_cap(model, run, now.power)):
        return False
    copy(now.power, best.power)
    best.cost = cost
    return True
