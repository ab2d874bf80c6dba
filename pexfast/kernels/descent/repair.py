"""Make a dispatch feasible with a small move.

Zones cut a unit's range into *bands*. Each unit goes to the nearest point of its nearest band, and the mismatch is
shared in proportion to the room left in those bands: no smaller total move balances them. If that room is too small,
units hop to a neighbouring band, shortest hop first. If no hop helps, an exhaustive search picks the bands.
"""

from math import inf

from ..machine.compiling import compiled, inlined, only_with
from ..machine.lanes import bits, clamp, greater, splat, total
from ..machine.packed import Column, IntColumn, Packed
from ..machine.spans import Floats, blocks
from ..model.balance import blend, copy, delivered
from ..model.position import narrowed
from ..model.progress import Progress, interrupted
from ..model.state import State
from ..model.tables import BALANCE_TOLERANCE, REACH_TOLERANCE, Model

UNTOUCHED, REPAIRED, NOT_FINITE, OUT_OF_RANGE, IN_A_HOLE, UNDECIDED = range(6)

# Choosing bands is a subset-sum problem. This much effort, some tens of seconds, bounds the contrived cases.
_SEARCH_EFFORT = 3e10


class Scratch(Packed):
    low: Column  # the box: each unit's chosen band
    high: Column
    difference: Column
    # By position among the zoned units.
    band: IntColumn
    overshoots: IntColumn
    next_below: IntColumn
    next_above: IntColumn


@inlined
def _nearest_band(model: Model, unit: int, power: float) -> int:
    bands, band = model.bands, model.units.first_band[unit]
    while band < model.units.last_band[unit] and power - bands.high[band] > bands.low[band + 1] - power:
        band += 1
    return band


@inlined
def _choose(model: Model, now: State, own: Scratch, position: int, band: int) -> None:
    unit = model.zoned.unit[position]
    own.band[position] = band
    own.low[unit], own.high[unit] = narrowed(now, unit, model.bands.low[band], model.bands.high[band])


@inlined
def open_box(model: Model, low: Floats, high: Floats) -> None:
    copy(model.units.lower, low)
    copy(model.units.upper, high)


@inlined
def choose_nearest_bands(model: Model, now: State, own: Scratch) -> None:
    """Set the box to each unit's nearest band. In a window, the outputs and the window's ends must be allowed by it."""
    for at in blocks(model.n_units):
        own.low[at], own.high[at] = narrowed(now, at, model.units.lower[at], model.units.upper[at])
    for position in range(model.n_zoned):
        unit = model.zoned.unit[position]
        _choose(model, now, own, position, _nearest_band(model, unit, now.power[unit]))


@compiled
def _miss(model: Model, own: Scratch, run: Progress, demand: float) -> int:
    """1 if the demand is above what the box can deliver, -1 if below, else 0."""
    run.effort += model.iteration_effort
    if delivered(model, own.high) < demand - REACH_TOLERANCE:
        return 1
    return -1 if delivered(model, own.low) > demand + REACH_TOLERANCE else 0


@compiled
def _hop(model: Model, now: State, own: Scratch, run: Progress, demand: float) -> bool:
    """Move units to neighbouring bands until the box holds the demand, never overshooting it."""
    zoned, bands, units = model.zoned, model.bands, model.units
    direction = _miss(model, own, run, demand)
    overshoots = own.overshoots
    for position in range(model.n_zoned):
        overshoots[position] = 0
    while direction != 0 and not interrupted(run):
        shortest, chosen = inf, -1
        for position in range(model.n_zoned):
            unit, band = zoned.unit[position], own.band[position] + direction
            if units.first_band[unit] <= band <= units.last_band[unit] and not overshoots[position]:
                power = clamp(now.power[unit], units.lower[unit], units.upper[unit])
                distance = greater(bands.low[band] - power, power - bands.high[band])
                low, high = narrowed(now, unit, bands.low[band], bands.high[band])
                if distance < shortest and low <= high:
                    shortest, chosen = distance, position
        if chosen < 0:
            return False
        _choose(model, now, own, chosen, own.band[chosen] + direction)
        miss = _miss(model, own, run, demand)
        if miss == -direction:
            _choose(model, now, own, chosen, own.band[chosen] - direction)
            overshoots[chosen] = 1
        else:
            direction = miss
    return direction == 0


@inlined
def _can_complete(model: Model, own: Scratch, run: Progress, position: int, demand: float) -> bool:
    """Whether the later units might make up the demand. Exact without losses, unless `reach` was coarsened."""
    if _miss(model, own, run, demand) != 0:
        return False
    zoned = model.zoned
    chosen_room = 0.0
    for earlier in range(position + 1):
        chosen_room += own.high[zoned.unit[earlier]] - own.low[zoned.unit[earlier]]
    need = demand - delivered(model, own.low)
    least = (need - BALANCE_TOLERANCE) / model.most_weight - chosen_room
    most = (need + BALANCE_TOLERANCE) / model.least_weight
    first, end = zoned.first_reach[position], zoned.end_reach[position]
    while first < end:
        middle = (first + end) >> 1
        if model.reach.high[middle] < least:
            first = middle + 1
        else:
            end = middle
    return first < zoned.end_reach[position] and model.reach.low[first] <= most


@compiled
def _search(model: Model, now: State, own: Scratch, run: Progress, demand: float) -> int:
    """Depth-first search over the zoned units' bands, nearest first."""
    zoned, bands, units = model.zoned, model.bands, model.units
    open_box(model, own.low, own.high)
    give_up = run.effort + _SEARCH_EFFORT
    position, entering = 0, True
    while 0 <= position < model.n_zoned:
        if run.effort > give_up or interrupted(run):
            return UNDECIDED
        unit = zoned.unit[position]
        power = now.power[unit]
        if entering:
            own.next_below[position] = _nearest_band(model, unit, power)
            own.next_above[position] = own.next_below[position] + 1
        below, above = own.next_below[position], own.next_above[position]
        has_below, has_above = below >= units.first_band[unit], above <= units.last_band[unit]
        if has_below and (not has_above or power - bands.high[below] <= bands.low[above] - power):
            band, own.next_below[position] = below, below - 1
        elif has_above:
            band, own.next_above[position] = above, above + 1
        else:
            own.low[unit], own.high[unit] = units.lower[unit], units.upper[unit]
            position, entering = position - 1, False
            continue
        _choose(model, now, own, position, band)
        entering = _can_complete(model, own, run, position, demand)
        position += entering
    return IN_A_HOLE if position < 0 else REPAIRED


@only_with("windows", otherwise=lambda model, now, own, run, demand: _search(model, now, own, run, demand))
def _last_resort(model: Model, now: State, own: Scratch, run: Progress, demand: float) -> int:
    """A window is only approached: a schedule has other ways, and tests the balance itself."""
    return REPAIRED


@compiled
def repair(model: Model, now: State, own: Scratch, run: Progress, demand: float, tolerance: float) -> int:
    """Repair `now.power` in place, unless it is allowed and balanced within `tolerance`. Returns a status."""
    if not model.least_demand - REACH_TOLERANCE <= demand <= model.most_demand + REACH_TOLERANCE:
        return OUT_OF_RANGE
    choose_nearest_bands(model, now, own)
    outside, zeros = 0, splat(0.0)
    for at in blocks(model.n_units):
        power = now.power[at]
        outside |= bits((power < own.low[at]) | (power > own.high[at]))
        zeros += power * 0.0
    if total(zeros) != 0.0:
        return NOT_FINITE
    if not outside and abs(delivered(model, now.power) - demand) <= tolerance:
        return UNTOUCHED
    if model.n_zoned and not _hop(model, now, own, run, demand):
        status = _last_resort(model, now, own, run, demand)
        if status != REPAIRED:
            return status
    for at in blocks(model.n_units):
        now.power[at] = clamp(now.power[at], own.low[at], own.high[at])
    supply = delivered(model, now.power)
    corner = own.high if supply < demand else own.low
    blend(model, now.power, corner, demand - supply, delivered(model, corner) - supply, now.power, own.difference)
    return REPAIRED
