"""The proved optimum of a convex day.

Each period alone is optimal wherever that keeps the ramps. So the programme covers only the periods around the ramps
that it breaks, and grows until none is broken. If it is too large for the time, it is solved in overlapping parts.
Either way the multipliers are put together, and the bound of sequential.py on the whole day says what they prove.
"""

import math

import numpy as np

from ...._model.arrays import FloatArray
from ...._model.tolerances import RAMP_TOLERANCE
from ...._runtime import evaluation
from ...._runtime.problems import PackedDay
from ...._runtime.rows import repaired
from ...._runtime.workers import WorkerPool
from ...answer import Answer, Answers, least_scale
from .sequential import Iterate, Programme, StepMaker
from .steps import whole_curves

_MARGIN = 4  # periods on each side of a broken ramp, at first
_MOST_IN_PARTS = 0.4  # of the periods: once the programmes would add up to more, all are taken
_LONGEST_WAIT = 8.0  # seconds in one programme, which Ctrl-C cannot stop, unless the parts have failed
_OVERLAP = 24  # periods on each side of a part
_MOST_PROGRAMMES = 12
WASTED = 1e-7  # MWh in a period
_STAYS = 1e-4  # MW: the next move would be about the square of this
_TIGHTEST = 1e-9  # the gap that is always aimed at, since it costs only a few more iterations


def solve_in_parts(
    day: PackedDay,
    periods: np.ndarray,
    known: Iterate,
    make_steps: StepMaker,
    precision: float,
    longest: float,
    pool: WorkerPool,
) -> Iterate | None:
    """`known` on the whole day, with these periods solved again, in programmes of at most about `longest` seconds.

    None if there is no time for any.
    """
    whole = Programme(day, periods, known.power[periods], make_steps)
    count = len(periods)
    is_elastic = not known.is_precise or day.data.fleet.losses is not None  # linearised balances may not all be met
    if day.data.stores:  # their levels tie all the periods together
        return whole.solve(known.multipliers, precision, is_elastic) if whole.seconds <= pool.seconds_left else None
    share = min(longest, pool.seconds_left) / max(whole.seconds, 1e-9)
    length = count if share >= 1 else int(0.5 * share * count)
    if not length:
        return None
    overlap = min(_OVERLAP, length // 4)
    power = known.power.copy()
    multipliers = {name: values.copy() for name, values in known.multipliers.items()}
    is_precise = True
    for start in range(0, count, length):
        if start and not pool.seconds_left:
            break
        first = max(start - overlap, 0)
        covered = periods[first : start + length + overlap]
        programme = whole if length == count else Programme(day, covered, known.power[covered], make_steps)
        last = {name: values[covered] for name, values in known.multipliers.items()}
        found = programme.solve(last, precision * len(covered) / day.data.n_periods, is_elastic)
        kept = slice(start - first, start - first + length)
        power[covered[kept]] = found.power[kept]
        for name, values in found.multipliers.items():
            multipliers.setdefault(name, np.zeros((len(power), *values.shape[1:])))[covered[kept]] = values[kept]
        is_precise &= found.is_precise
    return Iterate(power, multipliers, is_precise, is_whole=length == count)


def _around_broken_ramps(day: PackedDay, power: FloatArray, margin: int) -> np.ndarray:
    ramps = day.data.ramps
    rise = np.diff(power, axis=0, prepend=power[:1])
    is_broken = (np.maximum(rise - ramps.up, -rise - ramps.down) > 0.01 * RAMP_TOLERANCE).any(axis=1)
    before = np.append(0, is_broken.cumsum())
    period = np.arange(len(power))
    return before[np.minimum(period + margin + 1, len(power))] > before[np.maximum(period - margin + 1, 0)]


class Best:
    """The cheapest schedule and the highest bound so far."""

    def __init__(self, day: PackedDay, lower_bound: float, cap: float = math.inf) -> None:
        self.day = day
        self.cap = cap
        self.answer = Answer(day.feasible_schedule(), math.inf, lower_bound, least_scale(day.model.cost_size))

    def offer(self, found: Iterate) -> None:
        day = self.day
        programme = Programme(day, np.arange(day.data.n_periods), found.power, whole_curves, self.cap)
        cost = evaluation.cost(day, programme.power)
        rounding = 4e-15 * day.data.n_periods * day.model.cost_size
        bound = max(self.answer.lower_bound, cost - programme.most_gain(found.multipliers) - rounding)
        power = repaired(day, programme.power)
        cost = evaluation.cost(day, power)
        if cost < self.answer.cost and (self.cap == math.inf or evaluation.emission(day, power) <= self.cap):
            self.answer = self.answer._replace(power=power, cost=cost)
        if bound > self.answer.lower_bound or np.ndim(self.answer.marginal_cost) == 0:
            self.answer = self.answer._replace(lower_bound=bound, marginal_cost=-found.multipliers["balance"])

    def is_within(self, gap: float) -> bool:
        return self.answer.cost < math.inf and self.answer.gap <= gap


def settled(
    day: PackedDay, known: Iterate, periods: np.ndarray, precision: float, longest: float, pool: WorkerPool
) -> Iterate | None:
    """With losses or exponentials, programmes follow one another until the schedule stays. Only then is it precise."""
    is_exact = day.data.fleet.losses is None and not day.traits
    found = None
    for turn in range(_MOST_PROGRAMMES):
        following = solve_in_parts(day, periods, known, whole_curves, precision, longest, pool)
        if following is None:
            break
        if (is_exact and (following.is_precise or turn)) or abs(following.power - known.power).max() < _STAYS:
            return following
        known = following
        found = following._replace(is_precise=False)
    return found


def _mend_broken_ramps(day: PackedDay, known: Iterate, precision: float, pool: WorkerPool) -> tuple[Iterate, bool]:
    """Returns whether that was done in programmes on few of the periods."""
    taken = np.zeros(day.data.n_periods, bool)
    spent = 0
    margin = _MARGIN
    while (more := _around_broken_ramps(day, known.power, margin)).any():
        taken |= more
        spent += int(np.count_nonzero(taken))
        if spent > _MOST_IN_PARTS * len(taken):
            return known, False
        found = settled(day, known, np.flatnonzero(taken), precision, _LONGEST_WAIT, pool)
        if found is None:
            return known, False
        known = found
        margin *= 2
    return known, True


def convex_optimum(day: PackedDay, alone: Answers | None, gap: float, pool: WorkerPool) -> Answer:
    """`alone` are the periods' own optima, if they are known.

    It is not proved if the time is too short, losses meet a negative λ, or a store would gain by wasting energy. It
    has marginal costs only if it is proved, or at least a local minimum.
    """
    best = Best(day, -math.inf if alone is None else math.fsum(alone.lower_bound))
    known = Iterate(day.feasible_schedule(), {"balance": np.zeros(day.data.n_periods)})
    cost = evaluation.cost(day, known.power) if alone is None else alone.cost.sum()
    precision = 0.05 * min(gap, _TIGHTEST) * max(abs(cost), best.answer.least_scale)
    if alone is not None:
        prices = np.nan_to_num(alone.marginal_cost, nan=np.nanmax(alone.marginal_cost, initial=0.0))
        known = Iterate(alone.power, {"balance": -prices, "ramp": np.zeros(day.data.shape)})
        known, is_mended = _mend_broken_ramps(day, known, precision, pool)
        if is_mended:
            best.offer(known)
    is_settled = False
    for attempt in range(3):
        if best.is_within(gap):
            break
        periods = np.arange(day.data.n_periods)
        found = settled(day, known, periods, precision / 10**attempt, _LONGEST_WAIT * 8**attempt, pool)
        known = found or known
        best.offer(known)
        is_settled = found is not None and found.is_precise and found.is_whole
        precision = min(precision, 0.05 * _TIGHTEST * max(abs(best.answer.cost), best.answer.least_scale))
        if not best.is_within(gap) and known.waste is not None and known.waste.max() > WASTED:
            is_settled = False
            break
        if found is None or (is_settled and day.data.fleet.losses and (found.multipliers["balance"] > 0).any()):
            break
    answer = best.answer._replace(lower_bound=min(best.answer.lower_bound, best.answer.cost))
    return answer if best.is_within(gap) or is_settled else answer._replace(marginal_cost=math.nan)


def capped_optimum(
    day: PackedDay, cap: float, start: FloatArray, multiplier: float, gap: float, pool: WorkerPool
) -> tuple[Answer, float]:
    """From a schedule and a μ that are near. Returns μ too. The cost is infinite if nothing was within the cap."""
    periods = np.arange(day.data.n_periods)
    best = Best(day, -math.inf, cap)
    precision = 0.05 * min(gap, _TIGHTEST) * max(abs(evaluation.cost(day, start)), best.answer.least_scale)
    known = Iterate(start, {"cap": np.array([multiplier])})
    proving = multiplier
    for _ in range(2 * _MOST_PROGRAMMES):
        # A little below the cap, as each programme passes its linearised one.
        aim = cap - min(4 * precision / max(multiplier, 1e-300), 1e-9 * abs(cap))
        programme = Programme(day, periods, known.power, whole_curves, aim)
        if programme.seconds > min(pool.seconds_left, 4 * _LONGEST_WAIT):
            break
        found = programme.solve(known.multipliers, precision, not known.is_precise)
        bound = best.answer.lower_bound
        best.offer(found)
        if best.answer.lower_bound > bound:
            proving = found.multipliers["cap"][0]
        if best.is_within(gap):
            break
        multiplier = max(found.multipliers["cap"][0], multiplier / 4)  # without curvature the steps would cycle
        known = found._replace(multipliers=found.multipliers | {"cap": np.array([multiplier])})
    return best.answer, max(proving, 0.0)
