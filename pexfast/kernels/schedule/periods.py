"""A method of one period, applied to each period in turn inside the window that its neighbours allow."""

from collections.abc import Callable
from functools import cache
from typing import Any

from ..machine.compiling import compiled, named
from ..machine.lanes import bits, lesser
from ..machine.spans import Floats, blocks
from ..model.balance import copy
from ..model.progress import Progress, current_cost
from .horizon import TIGHT, Horizon, Schedule, cost_of, is_balanced, row, take_period, unsettle

_NEGLIGIBLE = 1e-12  # of a period's cost


@compiled
def _frees(model: Horizon, day: Schedule, period: int, side: int, margin: float) -> bool:
    """Whether the period in hand moves a unit that a ramp held in the neighbour on this side."""
    if not (model.with_windows and 0 <= period + side < model.n_periods):
        return False
    freed = 0
    for at in blocks(model.n_units):
        old = row(model, day.power, period)[at]
        rise = side * (row(model, day.power, period + side)[at] - old)
        held = (rise >= model.ramp_up[at] - margin) | (-rise >= model.ramp_down[at] - margin)
        freed |= bits(held & (abs(day.now.power[at] - old) > TIGHT))
    return freed != 0


@compiled
def _keep(model: Horizon, day: Schedule, run: Progress, period: int) -> None:
    """Store the period in hand, if it is feasible and no dearer."""
    now, power, outside = day.now, row(model, day.power, period), 0
    before = run.initial_cost
    gain = before - current_cost(model, now)
    for at in blocks(model.n_units):
        outside |= bits((now.power[at] < now.window_low[at]) | (now.power[at] > now.window_high[at]))
    if gain >= 0.0 and not (outside and model.with_windows) and is_balanced(model, now.power, period):
        for side in (-1, 1):
            if gain > _NEGLIGIBLE * abs(before) and _frees(model, day, period, side, run.step + TIGHT):
                unsettle(day, period + side, period + side + 1)
        copy(now.power, power)


@cache
def in_turn(descend: Callable[..., bool], most_passes: int = 1 << 60) -> Callable[..., bool]:
    def descend_periods(model: Horizon, day: Schedule, own: Any, run: Progress, history: Floats) -> bool:
        """Goes back and forth until no period is stale. Returns False if a period's descent was stopped."""
        for turn in range(most_passes):
            busy = False
            for count in range(day.end - day.first):
                period = day.first + count if turn & 1 == 0 else day.end - 1 - count
                if not day.stale[period]:
                    continue
                day.stale[period], busy, recorded = 0, True, run.iterations
                take_period(model, day, period, True)
                run.initial_cost = current_cost(model, day.now)
                converged = descend(model, day.now, own, run, model.demand[period], history)
                run.effort += 6.0 * model.iteration_effort
                if history.size:
                    others = cost_of(model, day.power, 0, period) + cost_of(
                        model, day.power, period + 1, model.n_periods
                    )
                    for iteration in range(recorded + 1, lesser(run.iterations + 1, history.size)):
                        history[iteration] += others
                _keep(model, day, run, period)
                if not converged:
                    return False
            if not busy:
                break
        return True

    return compiled(named(descend_periods, f"{descend.__module__.rpartition('.')[2]}_in_turn_{most_passes}"))
