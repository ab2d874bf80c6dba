"""Search beyond `deep`: tilt the costs of a few units over a few periods, settle, take the tilt away, and settle again.

Each trial involves a stretch of periods and a dozen units, so its cost does not grow with the case. A slightly dearer
result is kept too, the more readily the higher the temperature.
"""

from collections.abc import Callable
from math import inf
from typing import Any

import numpy as np
from numba import float64

from ..machine.compiling import compiled, inlined, kernels, opener, reads
from ..machine.lanes import greater, lesser
from ..machine.packed import IntColumn, Packed
from ..machine.spans import Floats, part
from ..machine.views import READ_ONLY
from ..model.balance import copy
from ..model.progress import Progress, interrupted
from . import deep
from .horizon import Horizon, Schedule, cells, cost_of, is_feasible, row, rows, unsettle

_MEMBERS = 12
_LONGEST_TILT = 8
_MARGIN = 4


class Work(Packed):
    seed: int
    first: int  # the periods to search
    end: int
    temperature: float  # in $
    tilt: float  # in $/MWh
    trials: int
    n_movable: int
    movable: IntColumn
    kept: Floats  # the schedule before a trial
    best: Floats
    run: Progress
    day: Schedule
    deep: deep.Scratch

    @classmethod
    def plan(cls, model: Horizon) -> dict[str, Any]:
        movable = np.flatnonzero(model.units.lower < model.units.upper)
        return {"kept": cells(model), "best": cells(model), "n_movable": len(movable), "movable": movable}


@compiled
def _random(work: Work) -> float:
    """Knuth's linear congruential generator, from 0 up to 1."""
    work.seed = work.seed * 6364136223846793005 + 1442695040888963407
    return ((work.seed >> 24) & 0xFFFFFFFFFF) / 2.0**40


@inlined
def _below(work: Work, count: int) -> int:
    return int(_random(work) * count)


@inlined
def _is_on_knot(model: Horizon, unit: int, power: float) -> bool:
    found = False
    for index in range(model.first_knot[unit], model.first_knot[unit + 1]):
        found |= abs(model.knots[index] - power) < 1e-6
    return found


@inlined
def _enlist(model: Horizon, work: Work, first: int, end: int) -> None:
    """Random units. In a large fleet half of them are off their knots, since there the gains are."""
    movable, own, count = work.movable, work.deep, work.n_movable
    own.n_members = lesser(count, _MEMBERS)
    for member in range(own.n_members):
        at = member + _below(work, count - member)
        for _ in range(lesser(count, 200) if count > _MEMBERS and (member + work.trials) & 1 else 0):
            if not _is_on_knot(
                model, movable[at], row(model, work.day.power, first + _below(work, end - first))[movable[at]]
            ):
                break
            at = member + _below(work, count - member)
        movable[member], movable[at] = movable[at], movable[member]
        own.members[member] = movable[member]


@compiled
def _tilt(model: Horizon, work: Work, units: int, first: int, end: int, size: float) -> None:
    own = work.deep
    own.clock += 1.0
    for member in range(units):
        unit, price = own.members[member], size * (0.25 + _random(work)) * (1 - 2 * _below(work, 2))
        for period in range(first, end):
            row(model, own.pairs.tilt, period)[unit], row(model, own.changed, period)[unit] = price, own.clock


@inlined
def _trial(model: Horizon, work: Work) -> float:
    """Returns the change in cost."""
    day, own, run, nothing = work.day, work.deep, work.run, part(work.kept, 0, 0)
    length = 1 + _below(work, _LONGEST_TILT)
    first = work.first + _below(work, work.end - work.first + length - 1) - length + 1
    first, end = greater(first, work.first), lesser(first + length, work.end)
    day.first, day.end = greater(first - _MARGIN, 0), lesser(end + _MARGIN, model.n_periods)
    power, kept = rows(model, day.power, day.first, day.end), rows(model, work.kept, day.first, day.end)
    copy(power, kept)
    before = cost_of(model, day.power, day.first, day.end)
    _enlist(model, work, first, end)
    deep.forget(model, day, own, 0.0)
    units, moved = 1 + _below(work, lesser(own.n_members, 3)), False
    for size in (work.tilt, 0.0):
        _tilt(model, work, units, first, end, size)
        while (moved or size > 0.0) and deep.exchange_pairs(model, day, own, run, nothing):
            moved = True
    run.effort += 8.0 * (day.end - day.first) * model.iteration_effort
    allowed = work.temperature * _random(work) ** 2
    change = cost_of(model, day.power, day.first, day.end) - before
    if abs(change) > 1e-12 * abs(before) and change < allowed + work.temperature:
        deep.settle(model, day, own, run, nothing)
        change = cost_of(model, day.power, day.first, day.end) - before
    if change < allowed and is_feasible(model, day):
        return change
    copy(kept, power)
    for period in range(day.first, day.end):
        day.stale[period] = 0
    return 0.0


@kernels(reads(float64, 1), float64[::1], float64)
def explorer(traits: tuple[str, ...]) -> Callable[..., None]:
    open_model, open_work = opener(Horizon, READ_ONLY, *traits), opener(Work, *traits)

    def explore(tables: np.ndarray, workspace: np.ndarray, allowance: float) -> None:
        """Go on from `day.power`, and leave the cheapest schedule in `best`. With no allowance, only run `deep`."""
        model, work = open_model(tables), open_work(workspace)
        run, above = work.run, 0.0
        run.effort, run.allowance, run.iterations, run.max_iterations = 0.0, inf, 0, 1 << 60
        if allowance == 0.0:
            unsettle(work.day, 0, model.n_periods)
            deep.descend(model, work.day, work.deep, run, part(work.kept, 0, 0))
            if not is_feasible(model, work.day):  # by rounding
                return
        copy(work.day.power, work.best)
        while run.effort < allowance and work.n_movable > 1 and not interrupted(run):
            work.trials += 1
            above += _trial(model, work)
            if above < 0.0:
                copy(work.day.power, work.best)
                above = 0.0

    return explore
