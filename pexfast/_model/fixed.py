"""The day that is left once a commitment is fixed: each unit's limits and ramps then follow from its statuses.

With `reserve_within_ramp`, a unit that is on holds the reserve min(top, the output before + its ramp) − its output.
Its top is its `pmax`, or its limit at a start or a stop. In terms of the period before, that is

    ramp − max(the output before − (top − ramp), 0) − the rise,

so a programme states it with a knee in the period before. The first period needs one before it, which is put in front.
"""

from copy import copy

import numpy as np

from .arrays import FloatArray
from .day import Day
from .ramps import INSIDE
from .reserve import Reserve
from .units import Limits


def limits_under(day: Day, on: np.ndarray) -> tuple[Limits, float]:
    """Return the limits of the outputs under one commitment, and the MW by which its own rules conflict."""
    rules = day.commitment
    assert rules is not None
    low = day.floor.copy()
    high = np.minimum(day.ceiling, rules.most_output(on))
    goes_on = rules.committable & rules.was_on
    low[0] = np.fmax(low[0], np.where(goes_on, rules.previous - day.stated_down, np.nan))
    high[0] = np.fmin(high[0], np.where(goes_on, rules.previous + day.stated_up, np.nan))
    # A unit that stays on since before the day can come down from `previous` only by its ramp.
    lowest = rules.previous - np.arange(1, len(on) + 1)[:, None] * day.stated_down
    lowest = np.fmax(low, np.where(goes_on & np.logical_and.accumulate(on), lowest, np.nan))
    conflict = np.where(on, lowest - high, 0.0)
    conflict[0] = np.fmax(conflict[0], np.where(goes_on & ~on[0], rules.previous - rules.stop_limit, np.nan))
    # Where only rounding makes them cross, the stated limits win.
    low = np.maximum(np.minimum(low, high), np.minimum(day.floor, day.ceiling))
    return Limits(low * on, np.maximum(high, low) * on), conflict[conflict > INSIDE].sum()


def _reach(day: Day, on: np.ndarray) -> tuple[FloatArray, FloatArray]:
    """Return each unit's top under these commitments, and the most that it can rise by into each period."""
    rules = day.commitment
    assert rules is not None
    pmin = day.given.units.pmin
    top = np.minimum(day.given.units.pmax, rules.most_output(on))
    is_tied = rules.before(on)
    is_tied[..., 0, :] &= ~np.isnan(rules.previous)
    ramp = np.where(is_tied, day.stated_up, np.inf)
    return top, np.minimum(ramp, top - np.minimum(pmin, 0.0) + np.maximum(-np.nan_to_num(rules.previous), 0.0))


def lacking_reserve(day: Day, power: FloatArray) -> FloatArray:
    """Return the MW of reserve that each period of these schedules lacks; negative where some is spare."""
    assert day.reserve is not None
    if day.commitment is None:
        return day.reserve.lacking(power)
    on = day.commitment.statuses(power)
    offered = day.given.units.pmax - np.maximum(power, day.reserve.knee)
    if day.series.reserve_within_ramp:
        top, ramp = _reach(day, on)
        first = np.broadcast_to(np.nan_to_num(day.commitment.previous), power[..., :1, :].shape)
        offered = np.minimum(top, np.concatenate([first, power[..., :-1, :]], axis=-2) + ramp) - power
    return day.reserve.required - (offered * on) @ day.reserve.offers


def fixed_day(day: Day, on: np.ndarray, limits: Limits, cost_at_zero: FloatArray) -> Day:
    """Return the day of one commitment. `cost_at_zero` is each curve's value at 0, which no unit pays when off."""
    rules = day.commitment
    assert rules is not None
    fixed = day.within(limits)
    fixed.commitment = None
    is_cut = ~(on & rules.before(on))
    fixed.rise = np.where(is_cut, np.inf, day.rise)
    fixed.fall = np.where(is_cut, np.inf, day.fall)
    fixed.is_loose = (on != on[0]).any(axis=0)
    fixed.constant = day.constant + rules.switching_costs(on).sum(axis=1) - ~on @ cost_at_zero
    if day.reserve is not None:
        held = (day.given.units.pmax - day.reserve.knee) * day.reserve.offers
        fixed.reserve = day.reserve._replace(room=on @ held - day.reserve.required)
    return fixed


def with_period_in_front(day: Day, fixed: Day, on: np.ndarray, front_cost: float) -> Day:
    """Return a fixed day for the programme of `reserve_within_ramp`. `front_cost` is the curves' at `front_outputs`."""
    assert day.reserve is not None
    front = front_outputs(day)
    longer = copy(fixed)
    longer.n_periods += 1
    longer.shape = (longer.n_periods, day.shape[1])
    longer.size += day.shape[1]
    longer.first = longer.fleet
    stated = fixed.stated_limits() or Limits(fixed.floor, fixed.ceiling)
    longer.floor = np.vstack([front, stated.low])
    longer.ceiling = np.vstack([front, stated.high])
    longer.linear = np.vstack([0 * front, fixed.linear])
    longer.export = np.vstack([0 * front, fixed.export])
    longer.rise, longer.fall = (
        np.vstack([np.full((2, len(front)), np.inf), each[1:]]) for each in (fixed.rise, fixed.fall)
    )
    longer.is_loose = np.ones(len(front), bool)
    longer.demand = np.append(front.sum(), fixed.demand)
    longer.constant = np.append(-front_cost, fixed.constant)
    if day.stores is not None:
        longer.stores = day.stores.after_an_idle_period()
    top, ramp = _reach(day, on)
    offers = np.vstack([on * day.reserve.offers, 0 * front])
    knee = np.where(offers > 0, np.vstack([top - ramp, front]), day.knees())
    room = np.append((offers[:-1] * ramp).sum(axis=1) - day.reserve.required, 1.0)
    longer.reserve = Reserve(np.append(day.reserve.required, 0.0), knee, offers, room, counts_rise=True)
    return longer


def front_outputs(day: Day) -> FloatArray:
    """Return the outputs of the period that is put in front: `previous`, or the least where that has no say."""
    assert day.commitment is not None and day.reserve is not None
    has_say = (day.reserve.offers > 0) & ~np.isnan(day.commitment.previous)
    return np.where(has_say, day.commitment.previous, day.fleet.extreme_outputs.low)
