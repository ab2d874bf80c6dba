"""The limits, ramps and zones that dispatches or schedules break."""

from collections.abc import Iterator
from typing import Literal, NamedTuple, Self

import numpy as np

from .arrays import FloatArray
from .day import Day
from .fleet import Fleet
from .text import period_name

Kind = Literal["pmin", "pmax", "ramp_down", "ramp_up", "zone"]

_WORDS = {
    "pmin": "below pmin",
    "pmax": "above pmax",
    "ramp_down": "below its ramp-down limit",
    "ramp_up": "above its ramp-up limit",
    "zone": "inside a prohibited zone, from its edge at",
}


class _Fields(NamedTuple):
    row: int
    unit: str
    kind: Kind
    amount: float
    limit: float


class Violation(_Fields):
    """A limit, ramp or zone that one unit breaks. It unpacks as a tuple of its first five attributes.

    Attributes
    ----------
    row : int
        The dispatch or schedule, counted through the flattened batch.
    unit : str
        The unit's label.
    kind : {"pmin", "pmax", "ramp_down", "ramp_up", "zone"}
    amount : float
        The MW by which `limit` is passed.
    limit : float
        In MW. For a zone it is the nearer edge.
    period : int or None
        In a schedule, from 0. A ramp is broken in the later of its two periods.

    Examples
    --------
    >>> print(pexfast.check(pexfast.load_case("walters3"), [90, 400, 200]).violations[0])
    unit 1 is 10 MW below pmin 100 MW
    """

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
        return f"unit {self.unit}{when} is {self.amount:.6g} MW {_WORDS[self.kind]} {self.limit:.10g} MW"


class _Constraint(NamedTuple):
    kind: Kind
    excess: FloatArray  # in MW, for each row and period
    limit: FloatArray | float


def _constraints(data: Fleet | Day, unit: int, power: FloatArray) -> Iterator[_Constraint]:
    """`power` is one unit's, with a row for each dispatch or schedule and a column for each period."""
    units = data.first.units if isinstance(data, Day) else data.units
    pmin = units.pmin[unit]
    pmax = units.pmax[unit]
    yield _Constraint("pmin", pmin - power, pmin)
    yield _Constraint("pmax", power - pmax, pmax)
    floor = np.full(power.shape, units.lower[unit] if units.lower[unit] > pmin else -np.inf)
    ceiling = np.full(power.shape, units.upper[unit] if units.upper[unit] < pmax else np.inf)
    if isinstance(data, Day):
        floor[:, 1:] = power[:, :-1] - data.stated_down[unit]
        ceiling[:, 1:] = power[:, :-1] + data.stated_up[unit]
    yield _Constraint("ramp_down", floor - power, floor)
    yield _Constraint("ramp_up", power - ceiling, ceiling)
    for low, high in units.zones[unit]:
        nearer_edge = np.where(power - low <= high - power, low, high)
        yield _Constraint("zone", np.minimum(power - low, high - power), nearer_edge)


def find_violations(data: Fleet | Day, power: FloatArray, tolerance: float, ramp_tolerance: float) -> list[Violation]:
    """By row, then by period, then by unit. `power` has shape (rows, periods, units)."""
    if isinstance(data, Day):
        suspects = list(range(len(data.labels)))
    else:
        outside = ((power < data.units.lower) | (power > data.units.upper)).any(axis=(0, 1))
        suspects = np.flatnonzero(np.logical_or(outside, list(map(bool, data.units.zones)))).tolist()
    found = []
    for unit in suspects:
        for kind, excess, limit in _constraints(data, unit, power[..., unit]):
            broken = np.nonzero(excess > (ramp_tolerance if kind.startswith("ramp") else tolerance))
            columns = (*broken, excess[broken], np.broadcast_to(limit, excess.shape)[broken])
            for row, period, amount, edge in zip(*(column.tolist() for column in columns), strict=True):
                when = period if isinstance(data, Day) else None
                found.append(Violation(row, data.labels[unit], kind, amount, edge, when))
    return sorted(found, key=lambda violation: (violation.row, violation.period))
