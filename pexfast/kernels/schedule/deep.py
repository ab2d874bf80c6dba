"""`deep` on a schedule: the power exchange over the whole horizon, pair after pair, in turns with `local`.

A pair is tried again only around the periods in which one of its units has changed since.
"""

from typing import Any

from ..machine.compiling import compiled, inlined
from ..machine.lanes import greater, lesser, where
from ..machine.packed import IntColumn, Packed
from ..machine.spans import Floats, blocks
from ..model.progress import Progress, may_iterate
from . import local, pairs
from .horizon import Horizon, Schedule, cells, count_step, row

PARTNERS = 12  # on each side; a fleet with more units than that makes up does not try all pairs
_MARGIN = 3  # periods around a change
_NOTICED = 1e-3  # MW


class Scratch(Packed):
    clock: float
    n_members: int
    members: IntColumn  # the units that take part
    seen: Floats  # the schedule ...
    changed: Floats  # ... and when each output last changed
    tried: Floats  # when each pair last was
    local: local.Scratch
    pairs: pairs.Scratch

    @classmethod
    def plan(cls, model: Horizon) -> dict[str, Any]:
        return {"seen": cells(model), "changed": cells(model), "tried": model.n_units * PARTNERS}


@inlined
def _notice_unit(model: Horizon, day: Schedule, own: Scratch, at: Any, first: int, end: int) -> None:
    for period in range(first, end):
        power, seen, changed = (
            row(model, day.power, period),
            row(model, own.seen, period),
            row(model, own.changed, period),
        )
        moved = abs(power[at] - seen[at]) > _NOTICED
        seen[at], changed[at] = where(moved, power[at], seen[at]), where(moved, own.clock, changed[at])


@compiled
def _try_pair(model: Horizon, day: Schedule, own: Scratch, run: Progress, slot: int) -> bool:
    one, other, since, gained = own.pairs.one, own.pairs.other, own.tried[slot], False
    own.clock += 1.0
    own.tried[slot] = own.clock
    period = day.first
    while period < day.end and may_iterate(run):
        first, end = -1, -1
        while period < day.end and (first < 0 or period < lesser(end + _MARGIN, first + pairs.LONGEST - _MARGIN)):
            changed = row(model, own.changed, period)
            if since < changed[one] < own.clock or since < changed[other] < own.clock:
                first, end = greater(period - _MARGIN, day.first) if first < 0 else first, period + _MARGIN + 1
            period += 1
        if first >= 0:
            end = lesser(end, day.end)
            moved, states = pairs.exchange_paths(model, day, own.pairs, first, end)
            run.effort += 25.0 * states
            if moved:
                gained = True
                for unit in (one, other):
                    _notice_unit(model, day, own, unit, first, end)
    return gained


@compiled
def exchange_pairs(model: Horizon, day: Schedule, own: Scratch, run: Progress, history: Floats) -> bool:
    """One round. Returns whether a pair gained."""
    size, gained = own.n_members, False
    own.clock += 1.0
    for at in blocks(model.n_units):
        _notice_unit(model, day, own, at, day.first, day.end)
    for partner in range(lesser(size // 2, PARTNERS)):
        offset = partner + 1 + (size // 2 - lesser(size // 2, PARTNERS)) * partner * partner // (PARTNERS * PARTNERS)
        for member in range(size if 2 * offset < size else offset):
            own.pairs.one, own.pairs.other = own.members[member], own.members[(member + offset) % size]
            if _try_pair(model, day, own, run, member * PARTNERS + partner):
                gained = True
                count_step(model, day, run, history)
    return gained


@compiled
def settle(model: Horizon, day: Schedule, own: Scratch, run: Progress, history: Floats) -> bool:
    """Returns False if stopped early."""
    while True:
        while exchange_pairs(model, day, own, run, history):
            pass
        if not local.settle(model, day, own.local, run, history):
            return False
        if not exchange_pairs(model, day, own, run, history):
            return may_iterate(run)


@compiled
def forget(model: Horizon, day: Schedule, own: Scratch, changed: float) -> None:
    """Start the clock again. All outputs count as changed if `changed` is 1, and none if it is 0."""
    own.clock = 1.0
    for at in blocks(own.n_members * PARTNERS):
        own.tried[at] = 0.0
    for period in range(day.first, day.end):
        for at in blocks(model.n_units):
            row(model, own.seen, period)[at], row(model, own.changed, period)[at] = (
                row(model, day.power, period)[at],
                changed,
            )


@compiled
def enlist_all(model: Horizon, own: Scratch) -> None:
    own.n_members = 0
    for unit in range(model.n_units):
        own.members[own.n_members] = unit
        own.n_members += model.units.lower[unit] < model.units.upper[unit]


@compiled
def descend(model: Horizon, day: Schedule, own: Scratch, run: Progress, history: Floats) -> bool:
    if not local.descend(model, day, own.local, run, history):
        return False
    enlist_all(model, own)
    forget(model, day, own, 1.0)
    return settle(model, day, own, run, history)
