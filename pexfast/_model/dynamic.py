"""The validated, immutable problem of many periods."""

from functools import cached_property
from typing import Any

from numpy.typing import ArrayLike

from . import arrays, limits, stored
from .arrays import FloatArray
from .case import Case, Immutable, case_of, fleet_of
from .day import Day
from .fleet import Fleet


class DynamicCase(Immutable):
    """The units of `case` over many periods, each with its own demand, tied together by their ramps.

    A unit without ramps is free. A profile that the ramps cannot follow raises `InfeasibleError`.
    """

    _day: Day

    def __init__(self, case: Case, demand: ArrayLike) -> None:
        self.__dict__["_day"] = Day(fleet_of(case), demand)

    def __getstate__(self) -> stored.State:
        day = self._day
        return stored.stamped(case=case_of(day.first), demand=day.demand.copy(), anchor=day.anchor)

    def __setstate__(self, state: stored.State) -> None:
        self.__dict__["_day"] = Day(fleet_of(stored.readable(state)["case"]), state["demand"], state["anchor"])

    def __repr__(self) -> str:
        sizes = [f"{self.n_units} units", f"{self.n_periods} period{'s' * (self.n_periods > 1)}"]
        demand = f"demand {self.demand.min():g} to {self.demand.max():g} MW"
        return f"DynamicCase({', '.join([*sizes, demand, *self._day.features()])})"

    @property
    def n_periods(self) -> int:
        return self._day.shape[0]

    @property
    def n_units(self) -> int:
        return self._day.shape[1]

    @property
    def labels(self) -> tuple[str, ...]:
        """The units' names, in the order of a period's outputs."""
        return self._day.labels

    @property
    def demand(self) -> FloatArray:
        return self._day.demand

    @cached_property
    def _limits(self) -> FloatArray:
        units = self._day.first.units
        return arrays.frozen(self._day.reach(units.lower, units.upper, units.pmin, units.pmax))

    @property
    def lower(self) -> FloatArray:
        """For each period and unit: pmin, raised by what the ramps reach from `previous`."""
        return self._limits[0]

    @property
    def upper(self) -> FloatArray:
        """For each period and unit: pmax, lowered by what the ramps reach from `previous`."""
        return self._limits[1]

    def cost(self, p: ArrayLike) -> Any:
        """The total fuel cost of each schedule."""
        return self._day.cost(p)

    def emission(self, p: ArrayLike) -> Any:
        """The total emission of each schedule."""
        return self._day.emission(p)

    def price_penalty_factor(self) -> float:
        """That of `Case`, at the mean demand."""
        return self._day.fleet.penalty_factor(self.demand.mean())

    def loss(self, p: ArrayLike) -> FloatArray:
        """The transmission loss in each period of each schedule."""
        return self._day.fleet.balance(self._day.by_period(p), want_loss=True)

    def replicate(self, copies: int) -> "DynamicCase":
        """`copies` of the fleet, with that many times each demand. Each copy has its own losses."""
        limits.enforce_horizon(self.n_periods, self.n_units * arrays.positive_integer(copies, "copies"))
        return DynamicCase(case_of(self._day.first).replicate(copies), self.demand * copies)


AnyCase = Case | DynamicCase


def inside(case: AnyCase) -> Fleet | Day:
    return case._day if isinstance(case, DynamicCase) else fleet_of(case)


def day_of(case: DynamicCase) -> Day:
    if not isinstance(case, DynamicCase):
        raise TypeError(f"expected a pexfast.DynamicCase, as from load_dynamic_case, not {type(case).__name__}")
    return case._day
