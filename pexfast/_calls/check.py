"""`check`: an audit of dispatches as they stand."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from .._model import arrays, emissions
from .._model.arrays import FloatArray
from .._model.day import Day
from .._model.dynamic import AnyCase, inside
from .._model.fleet import Fleet
from .._model.text import period_name
from ..kernels.model.tables import BALANCE_TOLERANCE
from ..kernels.schedule.horizon import RAMP_TOLERANCE
from .results import Costed

Kind = Literal["pmin", "pmax", "ramp_down", "ramp_up", "zone"]

_BREACHES = {
    "pmin": "below pmin",
    "pmax": "above pmax",
    "ramp_down": "below its ramp-down limit",
    "ramp_up": "above its ramp-up limit",
    "zone": "inside a prohibited zone, from its edge at",
}
_SHOWN = 10
_CAP_TOLERANCE = 1e-9


class _Breach(NamedTuple):
    row: int  # counted through the flattened batch
    unit: str
    kind: Kind
    amount: float  # MW past `limit`
    limit: float  # for a zone, its nearer edge


class Violation(_Breach):
    """A tuple of five fields. In a schedule it also has a `period`; a ramp is broken in the later of its two."""

    period: int | None = None

    def __new__(cls, row: int, unit: str, kind: Kind, amount: float, limit: float, period: int | None = None) -> Self:
        violation = super().__new__(cls, row, unit, kind, amount, limit)
        if period is not None:
            violation.period = period
        return violation

    def __repr__(self) -> str:
        return super().__repr__() if self.period is None else f"{super().__repr__()[:-1]}, period={self.period})"

    def __str__(self) -> str:
        when = "" if self.period is None else f" in {period_name(self.period)}"
        return f"unit {self.unit}{when} is {self.amount:.6g} MW {_BREACHES[self.kind]} {self.limit:.10g} MW"


@dataclass(slots=True, repr=False, eq=False)
class CheckResult(Costed):
    """Scalars for one dispatch, arrays for a batch."""

    feasible: Any
    cost: Any
    loss: Any
    mismatch: Any  # output − loss − demand
    violations: list[Violation]  # by row, then by period, then by unit
    n_periods: int | None = None  # of a schedule, whose `loss` and `mismatch` have an entry for each
    emission: Any = None  # if the case has such curves
    emission_price: Any = None
    over_cap: Any = None  # by how much the emission breaks its cap, or 0

    def __repr__(self) -> str:
        if np.ndim(self.cost):
            what = "schedules" if self.n_periods else "dispatches"
            lines = [f"{np.count_nonzero(self.feasible):,} of {self.cost.size:,} {what} are feasible"]
            lines += [f"  largest mismatch {abs(self.mismatch).max(initial=0):.6g} MW"]
            lines += (
                [f"  {np.count_nonzero(self.over_cap):,} break their emission cap"] if np.any(self.over_cap) else []
            )
            lines += [f"  row {violation.row}: {violation}" for violation in self.violations[:_SHOWN]]
        else:
            lines = ["Feasible" if self.feasible else "Not feasible"]
            if self.n_periods:
                worst = int(abs(self.mismatch).argmax())
                lines += [f"  cost      {self.cost:,.4f} $", f"  loss      {self.loss.mean():.6g} MW on average"]
                lines += [f"  mismatch  {self.mismatch[worst]:+.6g} MW at worst, in {period_name(worst)}"]
            else:
                lines += [f"  cost      {self.cost:,.4f} $/h", f"  loss      {self.loss:.6g} MW"]
                lines += [f"  mismatch  {self.mismatch:+.6g} MW"]
            lines += [f"  {name:<10}{value:,.10g}" for name, value in self._traded().items()]
            lines += [f"  the emission is {self.over_cap:.6g} over its cap"] if self.over_cap else []
            lines += [f"  {violation}" for violation in self.violations[:_SHOWN]]
        if len(self.violations) > _SHOWN:
            lines.append(f"  and {len(self.violations) - _SHOWN:,} more violations")
        return "\n".join(lines)


def _unit_violations(
    problem: Fleet | Day, unit: int, power: FloatArray, slack: float, ramp_slack: float
) -> Iterator[Violation]:
    """`power` has a row for each dispatch or schedule, and a column for each period."""
    day = problem if isinstance(problem, Day) else None
    units = problem.first.units if isinstance(problem, Day) else problem.units
    pmin, pmax, lower, upper = (float(limit[unit]) for limit in (units.pmin, units.pmax, units.lower, units.upper))
    floor = np.full(power.shape, lower if lower > pmin else -np.inf)
    ceiling = np.full(power.shape, upper if upper < pmax else np.inf)
    if day:
        floor[:, 1:], ceiling[:, 1:] = power[:, :-1] - day.stated_down[unit], power[:, :-1] + day.stated_up[unit]
    depths: list[tuple[Kind, FloatArray, Any]] = [("pmin", pmin - power, pmin), ("pmax", power - pmax, pmax)]
    depths += [("ramp_down", floor - power, floor), ("ramp_up", power - ceiling, ceiling)]
    for low, high in units.zones[unit]:
        depths.append(("zone", np.minimum(power - low, high - power), np.where(power - low <= high - power, low, high)))
    for kind, depth, limit in depths:
        broken = np.nonzero(depth > (ramp_slack if kind.startswith("ramp") else slack))
        columns = (*broken, depth[broken], np.broadcast_to(limit, depth.shape)[broken])
        for row, period, amount, edge in zip(*(column.tolist() for column in columns), strict=True):
            yield Violation(row, units.labels[unit], kind, amount, edge, period if day else None)


def _shaped(values: np.ndarray, shape: tuple[int, ...]) -> Any:
    return values.reshape(shape) if shape else values.item()


def worth_of_a_megawatt(fleet: Fleet, power: FloatArray) -> FloatArray:
    """For each dispatch or schedule: the steepest slope among the units, in every period."""
    slopes = fleet.slopes(np.clip(power, fleet.units.pmin, fleet.units.pmax), True)
    return abs(slopes).max(axis=-1).sum(axis=tuple(range(1, power.ndim - 1)))


def check(
    case: AnyCase,
    p: ArrayLike,
    demand: ArrayLike | None = None,
    *,
    tolerance: float | None = None,
    emission_price: ArrayLike | None = None,
    emission_cap: ArrayLike | None = None,
) -> CheckResult:
    """Recompute the cost, loss and balance of each dispatch, and list the limits, ramps and zones that it breaks.

    By default a dispatch must balance within 1e-6 MW and keep its limits exactly, and a schedule keep its ramps within
    1e-6 MW. A `tolerance` in MW applies to all of them. An `emission_cap` must hold to 1e-9 of its size.
    """
    slack = 0.0 if tolerance is None else arrays.real_number(tolerance, "tolerance")
    if slack < 0:
        raise ValueError(f"tolerance must be at least 0, not {slack:g}")
    problem = inside(case)
    power, shape = problem.batch(p)
    price, cap = emissions.read_trade(problem.fleet.units, emission_price, emission_cap, shape)
    if isinstance(problem, Day):
        problem.reachable(demand, shape)
        power, fleet, periods = problem.by_period(power), problem.fleet, problem.shape[0]
        demands, ramp_slack = problem.demand, RAMP_TOLERANCE if tolerance is None else slack
    else:
        power, fleet, periods = arrays.as_rows(power).reshape(power.shape), problem, None
        demands, ramp_slack = problem.demands(demand, shape), slack
    cost, loss, rows = case.cost(power), case.loss(power), power.reshape(-1, periods or 1, case.n_units)
    mismatch: Any = np.reshape(fleet.balance(power, want_loss=False), rows.shape[:2]) - demands

    outside: Any = ((rows < case.lower) | (rows > case.upper)).any(axis=(0, 1))
    suspects = outside | list(map(bool, fleet.units.zones))
    found = [
        each
        for unit in np.flatnonzero(suspects | bool(periods)).tolist()
        for each in _unit_violations(problem, unit, rows[..., unit], slack, ramp_slack)
    ]
    found.sort(key=lambda violation: (violation.row, violation.period))
    feasible: Any = (abs(mismatch) <= (BALANCE_TOLERANCE if tolerance is None else slack)).all(axis=1)
    feasible[[violation.row for violation in found]] = False
    mismatch = mismatch.reshape(power.shape[:-1]) if power.ndim > 1 else mismatch.item()
    result = CheckResult(None, cost, loss, mismatch, found, periods)
    if problem.emits:
        emission = problem.emission_or_infinity(rows.reshape(-1, problem.size))
        result._account(_shaped(emission, shape), price)
        if cap is not None:
            excess = emission - cap[:, 0]
            allowed = _CAP_TOLERANCE * np.nan_to_num(abs(cap[:, 0])) + slack * worth_of_a_megawatt(fleet.cleanest, rows)
            feasible &= excess <= allowed
            result.over_cap = _shaped(np.where(excess > allowed, excess, 0.0), shape)
    result.feasible = _shaped(feasible, shape)
    return result
