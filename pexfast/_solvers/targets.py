"""Choose the solver for each row of a `solve`."""

import math
from typing import NamedTuple

from .._runtime.problems import PackedDay, PackedFleet
from .._runtime.progress import progress_listener
from .._runtime.workers import WorkerPool
from ..kernels.machine.loading import working_time
from .answer import Answer
from .emissions.epsilon_constraint import EpsilonConstraint
from .emissions.least import attainable, least_emission
from .period.optimum import Cap, solve_period
from .schedule.optimum import solve_day


class Target(NamedTuple):
    demand: float  # of one period
    price: float  # on the emission
    cap: float
    where: str  # names the row in messages


def solve_periods(fleet: PackedFleet, targets: list[Target], gap: float, seconds: float) -> list[Answer]:
    """Each has the whole time."""
    listener = progress_listener.get()
    answers = []
    least_at: dict[float, Answer] = {}
    for demand, price, cap, where in targets:
        if cap == math.inf:
            answers.append(solve_period(fleet.priced(price), demand, gap, seconds, where))
        else:
            deadline = working_time() + seconds
            if demand not in least_at:
                least_at[demand] = least_emission(fleet, demand, seconds / 2, where)
            within = Cap(attainable(cap, least_at[demand], where), least_at[demand].power)
            answers.append(solve_period(fleet, demand, gap, deadline - working_time(), where, cap=within))
        listener(1)
    return answers


def solve_days(day: PackedDay, targets: list[Target], gap: float, pool: WorkerPool) -> list[Answer]:
    """They share the time."""
    if all(target.cap == math.inf for target in targets):
        return [
            solve_day(day.priced(target.price), gap, pool.within(pool.seconds_left / (len(targets) - done)))
            for done, target in enumerate(targets)
        ]
    method = EpsilonConstraint(day, gap, pool)
    caps = [attainable(target.cap, method.least, target.where) for target in targets]
    method.close_gaps(sorted(set(caps)))
    return [method.answer(cap) for cap in caps]
