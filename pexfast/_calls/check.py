"""`check`: an audit of dispatches as they stand."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._model import arrays
from .._model.arrays import FloatArray
from .._model.case import Case, fleet_of
from .._model.stored import Record
from ..kernels.model.tables import BALANCE_TOLERANCE

Kind = Literal["pmin", "pmax", "ramp_down", "ramp_up", "zone"]

_BREACHES = {
    "pmin": "below pmin",
    "pmax": "above pmax",
    "ramp_down": "below its ramp-down limit",
    "ramp_up": "above its ramp-up limit",
    "zone": "inside a prohibited zone, from its edge at",
}
_SHOWN = 10


class Violation(NamedTuple):
    row: int  # counted through the flattened batch
    unit: str
    kind: Kind
    amount: float  # MW past `limit`
    limit: float  # for a zone, its nearer edge

    def __str__(self) -> str:
        return f"unit {self.unit} is {self.amount:.6g} MW {_BREACHES[self.kind]} {self.limit:.10g} MW"


@dataclass(slots=True, repr=False, eq=False)
class CheckResult(Record):
    """Scalars for one dispatch, arrays for a batch."""

    feasible: Any
    cost: Any
    loss: Any
    mismatch: Any  # output − loss − demand
    violations: list[Violation]  # by row, then by unit

    def __repr__(self) -> str:
        if np.ndim(self.cost):
            lines = [f"{np.count_nonzero(self.feasible):,} of {self.cost.size:,} dispatches are feasible"]
            lines += [f"  largest mismatch {abs(self.mismatch).max(initial=0):.6g} MW"]
            lines += [f"  row {violation.row}: {violation}" for violation in self.violations[:_SHOWN]]
        else:
            lines = ["Feasible" if self.feasible else "Not feasible", f"  cost      {self.cost:,.4f} $/h"]
            lines += [f"  loss      {self.loss:.6g} MW", f"  mismatch  {self.mismatch:+.6g} MW"]
            lines += [f"  {violation}" for violation in self.violations[:_SHOWN]]
        if len(self.violations) > _SHOWN:
            lines.append(f"  and {len(self.violations) - _SHOWN:,} more violations")
        return "\n".join(lines)


def _unit_violations(case: Case, unit: int, power: FloatArray, slack: float) -> list[Violation]:
    units = fleet_of(case).units
    pmin, pmax, lower, upper = (float(limit[unit]) for limit in (units.pmin, units.pmax, units.lower, units.upper))
    depths: list[tuple[Kind, FloatArray, Any]] = [("pmin", pmin - power, pmin), ("pmax", power - pmax, pmax)]
    if lower > pmin:
        depths.append(("ramp_down", lower - power, lower))
    if upper < pmax:
        depths.append(("ramp_up", power - upper, upper))
    for low, high in units.zones[unit]:
        depths.append(("zone", np.minimum(power - low, high - power), np.where(power - low <= high - power, low, high)))
    found = []
    for kind, depth, limit in depths:
        rows = np.flatnonzero(depth > slack)
        entries = zip(
            rows.tolist(), depth[rows].tolist(), np.broadcast_to(limit, depth.shape)[rows].tolist(), strict=True
        )
        found += [Violation(row, units.labels[unit], kind, amount, edge) for row, amount, edge in entries]
    return found


def check(case: Case, p: ArrayLike, demand: ArrayLike | None = None, *, tolerance: float | None = None) -> CheckResult:
    """Recompute the cost, loss and balance of each dispatch, and list the limits, ramps and zones that it breaks.

    By default a dispatch must balance within 1e-6 MW and keep its limits exactly. A `tolerance` in MW applies to both.
    """
    slack = 0.0 if tolerance is None else arrays.real_number(tolerance, "tolerance")
    if slack < 0:
        raise ValueError(f"tolerance must be at least 0, not {slack:g}")
    power = arrays.dispatch_array(p, case.labels)
    shape, rows = power.shape[:-1], arrays.as_rows(power)
    power = rows.reshape(power.shape)
    cost, loss = case.cost(power), case.loss(power)
    fleet = fleet_of(case)
    mismatch = np.ravel(fleet.balance(power, want_loss=False)) - fleet.demands(demand, shape)[:, 0]

    suspects = ((rows < case.lower) | (rows > case.upper)).any(axis=0) | np.array(list(map(bool, fleet.units.zones)))
    found = [
        each for unit in np.flatnonzero(suspects) for each in _unit_violations(case, int(unit), rows[:, unit], slack)
    ]
    found.sort(key=lambda violation: violation.row)
    feasible = abs(mismatch) <= (BALANCE_TOLERANCE if tolerance is None else slack)
    feasible[[violation.row for violation in found]] = False
    if not shape:
        return CheckResult(feasible.item(), cost, loss, mismatch.item(), found)
    return CheckResult(feasible.reshape(shape), cost, loss, mismatch.reshape(shape), found)
