"""`local` on a schedule: descents within the periods, and exchanges over runs of them, until neither gains."""

from ..descent import local
from ..machine.compiling import compiled, inlined
from ..machine.lanes import lesser
from ..machine.packed import Packed
from ..machine.spans import Floats
from ..model.progress import Progress, may_iterate
from . import cycles, leap
from .horizon import Horizon, Schedule, cost_of, count_step, unsettle
from .periods import in_turn

_STRETCH, _OVERLAP = 36, 12  # periods
_NEGLIGIBLE, _CREEPING = 1e-11, 1e-8  # gains of a round, as shares of the cost
_PATIENCE = 4  # rounds: a cycle that gains next to nothing may hide others

_descend_periods = in_turn(local.descend, 4)  # neighbours may free each other in tiny steps; a run takes a long one


class Scratch(Packed):
    period: local.Scratch
    cycles: cycles.Scratch
    leap: leap.Scratch


@compiled
def _descend_stretch(model: Horizon, day: Schedule, own: Scratch, run: Progress, history: Floats) -> bool:
    cost, rounds, idle, bar = cost_of(model, day.power, day.first, day.end), 0.0, 0, _NEGLIGIBLE
    cycles.forget(model, day, own.cycles)
    while _descend_periods(model, day, own.period, run, history) and may_iterate(run):
        # With losses and stiff ramps a descent may only creep, so the bar rises then, and once the rounds are many.
        rounds += 1.0 / ((day.end - day.first) * model.n_units)
        negligible = bar * abs(cost) * (1.0 + rounds * rounds * rounds)
        if cycles.exchange_over_runs(model, day, own.cycles, run, negligible) > 0.0:
            count_step(model, day, run, history)
        stale = 0
        for period in range(day.first, day.end):
            stale |= day.stale[period]
        before, cost = cost, cost_of(model, day.power, day.first, day.end)
        if model.lossy and negligible < before - cost < _CREEPING * abs(cost):
            bar *= 1.5
        idle = idle + 1 if before - cost <= negligible else 0
        if not stale or idle == _PATIENCE:
            return True
    return False


@compiled
def settle(model: Horizon, day: Schedule, own: Scratch, run: Progress, history: Floats) -> bool:
    """A long horizon would need ever more rounds, so it goes stretch by stretch before it is taken as a whole."""
    first, end, finished = day.first, day.end, True
    for start in range(first, end - _OVERLAP if end - first > _STRETCH else first, _STRETCH - _OVERLAP):
        day.first, day.end = start, lesser(start + _STRETCH, end)
        finished = finished and _descend_stretch(model, day, own, run, history)
        day.first, day.end = first, end
        unsettle(day, start + _STRETCH, start + _STRETCH + 1)
    return finished and _descend_stretch(model, day, own, run, history)


@inlined
def descend(model: Horizon, day: Schedule, own: Scratch, run: Progress, history: Floats) -> bool:
    if may_iterate(run) and leap.leap(model, day, own.leap, own.period, run):
        count_step(model, day, run, history)
    return settle(model, day, own, run, history)
