"""Make a dispatch feasible with a small move.

Zones cut a unit's range into *bands*. Each unit goes to the nearest point of its nearest band, and the mismatch is
shared in proportion to the room left in those bands: no smaller total move balances them. If that room is too small,
units hop to a neighbouring band, shortest hop first. If no hop helps, an exhaustive search picks the bands.
"""

from math import inf

from .balance import blend, copy, delivered
from .layout import BALANCE_TOLERANCE, REACH_TOLERANCE, Fleet
from .machine.compiling import compiled, inlined
from .machine.lanes import bits, clamp, greater, splat, total
from .machine.spans import blocks
from .progress import interrupted

UNTOUCHED, REPAIRED, NOT_FINITE, OUT_OF_RANGE, IN_A_HOLE, UNDECIDED = range(6)

# Choosing bands is a subset-sum problem. This much effort, some tens of seconds, bounds the contrived cases.
_SEARCH_EFFORT = 3e10


@inlined
def _nearest_band(fleet: Fleet, unit: int, power: float) -> int:
    bands, band = fleet.bands, fleet.units.first_band[unit]
    while band < fleet.units.last_band[unit] and power - bands.high[band] > bands.low[band + 1] - power:
        band += 1
    return band


@inlined
def _choose(fleet: Fleet, position: int, band: int) -> None:
    unit = fleet.zoned.unit[position]
    fleet.zoned.band[position] = band
    fleet.now.low[unit] = fleet.bands.low[band]
    fleet.now.high[unit] = fleet.bands.high[band]


@inlined
def open_box(fleet: Fleet) -> None:
    copy(fleet.units.lower, fleet.now.low)
    copy(fleet.units.upper, fleet.now.high)


@inlined
def choose_nearest_bands(fleet: Fleet) -> None:
    """Set the box to each unit's nearest band."""
    open_box(fleet)
    for position in range(fleet.n_zoned):
        unit = fleet.zoned.unit[position]
        _choose(fleet, position, _nearest_band(fleet, unit, fleet.now.power[unit]))


@compiled
def _miss(fleet: Fleet, demand: float) -> int:
    """1 if the demand is above what the box can deliver, -1 if below, else 0."""
    fleet.effort += fleet.iteration_effort
    if delivered(fleet, fleet.now.high) < demand - REACH_TOLERANCE:
        return 1
    return -1 if delivered(fleet, fleet.now.low) > demand + REACH_TOLERANCE else 0


@compiled
def _hop(fleet: Fleet, demand: float) -> bool:
    """Move units to neighbouring bands until the box holds the demand, never overshooting it."""
    zoned, bands, units = fleet.zoned, fleet.bands, fleet.units
    direction = _miss(fleet, demand)
    overshoots = zoned.next_below
    for position in range(fleet.n_zoned):
        overshoots[position] = 0
    while direction != 0 and not interrupted(fleet):
        shortest, chosen = inf, -1
        for position in range(fleet.n_zoned):
            unit, band = zoned.unit[position], zoned.band[position] + direction
            if units.first_band[unit] <= band <= units.last_band[unit] and not overshoots[position]:
                power = clamp(fleet.now.power[unit], units.lower[unit], units.upper[unit])
                distance = greater(bands.low[band] - power, power - bands.high[band])
                if distance < shortest:
                    shortest, chosen = distance, position
        if chosen < 0:
            return False
        _choose(fleet, chosen, zoned.band[chosen] + direction)
        miss = _miss(fleet, demand)
        if miss == -direction:
            _choose(fleet, chosen, zoned.band[chosen] - direction)
            overshoots[chosen] = 1
        else:
            direction = miss
    return direction == 0


@inlined
def _can_complete(fleet: Fleet, position: int, demand: float) -> bool:
    """Whether the later units might make up the demand. Exact without losses, unless `reach` was coarsened."""
    if _miss(fleet, demand) != 0:
        return False
    now, zoned = fleet.now, fleet.zoned
    chosen_room = 0.0
    for earlier in range(position + 1):
        chosen_room += now.high[zoned.unit[earlier]] - now.low[zoned.unit[earlier]]
    need = demand - delivered(fleet, now.low)
    least = (need - BALANCE_TOLERANCE) / fleet.most_weight - chosen_room
    most = (need + BALANCE_TOLERANCE) / fleet.least_weight
    first, end = zoned.first_reach[position], zoned.end_reach[position]
    while first < end:
        middle = (first + end) >> 1
        if fleet.reach.high[middle] < least:
            first = middle + 1
        else:
            end = middle
    return first < zoned.end_reach[position] and fleet.reach.low[first] <= most


@compiled
def _search(fleet: Fleet, demand: float) -> int:
    """Depth-first search over the zoned units' bands, nearest first."""
    zoned, bands, units, now = fleet.zoned, fleet.bands, fleet.units, fleet.now
    open_box(fleet)
    give_up = fleet.effort + _SEARCH_EFFORT
    position, entering = 0, True
    while 0 <= position < fleet.n_zoned:
        if fleet.effort > give_up or interrupted(fleet):
            return UNDECIDED
        unit = zoned.unit[position]
        power = now.power[unit]
        if entering:
            zoned.next_below[position] = _nearest_band(fleet, unit, power)
            zoned.next_above[position] = zoned.next_below[position] + 1
        below, above = zoned.next_below[position], zoned.next_above[position]
        has_below, has_above = below >= units.first_band[unit], above <= units.last_band[unit]
        if has_below and (not has_above or power - bands.high[below] <= bands.low[above] - power):
            band, zoned.next_below[position] = below, below - 1
        elif has_above:
            band, zoned.next_above[position] = above, above + 1
        else:
            now.low[unit], now.high[unit] = units.lower[unit], units.upper[unit]
            position, entering = position - 1, False
            continue
        _choose(fleet, position, band)
        entering = _can_complete(fleet, position, demand)
        position += entering
    return IN_A_HOLE if position < 0 else REPAIRED


@compiled
def repair(fleet: Fleet, demand: float, tolerance: float) -> int:
    """Repair `now.power` in place, unless it is allowed and balanced within `tolerance`. Returns a status."""
    now = fleet.now
    if not fleet.least_demand - REACH_TOLERANCE <= demand <= fleet.most_demand + REACH_TOLERANCE:
        return OUT_OF_RANGE
    choose_nearest_bands(fleet)
    outside, zeros = 0, splat(0.0)
    for at in blocks(fleet.n_units):
        power = now.power[at]
        outside |= bits((power < now.low[at]) | (power > now.high[at]))
        zeros += power * 0.0
    if total(zeros) != 0.0:
        return NOT_FINITE
    if not outside and abs(delivered(fleet, now.power) - demand) <= tolerance:
        return UNTOUCHED
    if fleet.n_zoned and not _hop(fleet, demand):
        status = _search(fleet, demand)
        if status != REPAIRED:
            return status
    for at in blocks(fleet.n_units):
        now.power[at] = clamp(now.power[at], now.low[at], now.high[at])
    supply = delivered(fleet, now.power)
    corner = now.high if supply < demand else now.low
    blend(fleet, now.power, corner, demand - supply, delivered(fleet, corner) - supply, now.power)
    return REPAIRED
