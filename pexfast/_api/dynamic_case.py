"""The problem of many periods."""

from __future__ import annotations

from functools import cached_property

from numpy.typing import ArrayLike

from .._model import arrays, limits, stored
from .._model.arrays import FloatArray, PerRow
from .._model.day import Day
from .._model.text import counted
from .._runtime import evaluation
from .._runtime.problems import Feasibility, PackedDay, Problem
from .._solvers.schedule.feasibility import feasibility_of
from .case import Case, Immutable, case_of, packed_fleet


class DynamicCase(Immutable):
    """The units of a `Case` over many periods, each with its own demand, tied together by their ramps.

    Parameters
    ----------
    case : Case
        Its own demand is not used. A unit without ramps is free.
    demand : array_like, shape (n_periods,)
        In MW.

    Raises
    ------
    InfeasibleError
        If the units cannot follow the profile, with the periods and the MW that are lacking.
    ValueError
        For any other bad input.

    Examples
    --------
    >>> pexfast.DynamicCase(pexfast.load_case("gaing6"), [1263, 1200, 1050])
    DynamicCase(6 units, 3 periods, demand 1050 to 1263 MW, zones, losses, ramps)
    """

    _day: PackedDay

    def __init__(self, case: Case, demand: ArrayLike) -> None:
        first = packed_fleet(case)
        day = PackedDay(Day(first.data, demand), first, Feasibility())
        day.settle(feasibility_of(day))
        object.__setattr__(self, "_day", day)

    def __getstate__(self) -> stored.State:
        day = self._day.data
        schedule, reason = self._day.feasibility
        found = reason if schedule is None else schedule
        return stored.stamped(case=case_of(day.first), demand=day.demand.copy(), anchor=found)

    def __setstate__(self, state: stored.State) -> None:
        first = packed_fleet(stored.readable(state)["case"])
        found = state["anchor"]  # the stored name
        feasibility = Feasibility(reason=found) if isinstance(found, str) else Feasibility(found)
        object.__setattr__(self, "_day", PackedDay(Day(first.data, state["demand"]), first, feasibility))

    def __repr__(self) -> str:
        sizes = [f"{self.n_units} units", counted(self.n_periods, "period")]
        demand = f"demand {self.demand.min():g} to {self.demand.max():g} MW"
        return f"DynamicCase({', '.join([*sizes, demand, *self._day.data.features()])})"

    @property
    def n_periods(self) -> int:
        """The number of periods."""
        return self._day.data.n_periods

    @property
    def n_units(self) -> int:
        """The number of units."""
        return self._day.data.shape[1]

    @property
    def labels(self) -> tuple[str, ...]:
        """The units' names, in the order of a period's outputs."""
        return self._day.data.labels

    @property
    def demand(self) -> FloatArray:
        """In MW, for each period."""
        return self._day.data.demand

    @cached_property
    def _limits(self) -> FloatArray:
        day = self._day.data
        units = day.first.units
        ramps = day.ramps_from(units.lower, units.upper, units.pmin, units.pmax)
        return arrays.frozen([ramps.low, ramps.high])

    @property
    def lower(self) -> FloatArray:
        """For each period and unit: pmin, raised by what the ramps reach from `previous`."""
        return self._limits[0]

    @property
    def upper(self) -> FloatArray:
        """For each period and unit: pmax, lowered by what the ramps reach from `previous`."""
        return self._limits[1]

    def cost(self, p: ArrayLike) -> PerRow:
        """The total fuel cost of each schedule.

        Parameters
        ----------
        p : array_like, shape (..., n_periods, n_units) or (..., n_periods * n_units)

        Returns
        -------
        float or ndarray
            In $.

        Raises
        ------
        ValueError
            If `p` has another shape, or an output that is not finite.

        Examples
        --------
        >>> day = pexfast.load_dynamic_case("ded5")
        >>> day.cost(day.lower) < day.cost(day.upper)
        True
        """
        return evaluation.cost(self._day, p)

    def emission(self, p: ArrayLike) -> PerRow:
        """The total emission of each schedule.

        Parameters
        ----------
        p : array_like
            As for `cost`.

        Returns
        -------
        float or ndarray

        Raises
        ------
        ValueError
            If the case has no emission curves, or as for `cost`.

        Examples
        --------
        >>> day = pexfast.load_dynamic_case("deed10")
        >>> day.emission([day.lower, day.upper]).shape
        (2,)
        """
        return evaluation.emission(self._day, p)

    def price_penalty_factor(self) -> float:
        """That of `Case`, at the mean demand.

        Returns
        -------
        float

        Raises
        ------
        ValueError
            As for `Case.price_penalty_factor`.

        Examples
        --------
        >>> pexfast.load_dynamic_case("deed10").price_penalty_factor() > 0
        True
        """
        return evaluation.price_penalty_factor(self._day.period, self.demand.mean())

    def loss(self, p: ArrayLike) -> FloatArray:
        """The transmission loss in each period of each schedule.

        Parameters
        ----------
        p : array_like
            As for `cost`.

        Returns
        -------
        ndarray, shape (..., n_periods)
            In MW.

        Raises
        ------
        ValueError
            As for `cost`.

        Examples
        --------
        >>> day = pexfast.load_dynamic_case("ded5", losses=True)
        >>> day.loss(day.lower).shape
        (24,)
        """
        return evaluation.loss(self._day.period, self._day.data.by_period(p))

    def replicate(self, copies: int) -> DynamicCase:
        """Copies of the fleet, with that many times each demand. Each has its own losses.

        Parameters
        ----------
        copies : int

        Returns
        -------
        DynamicCase

        Raises
        ------
        ValueError
            If `copies` is below 1, or the result would pass a limit of size.

        Examples
        --------
        >>> pexfast.load_dynamic_case("ded5").replicate(2).n_units
        10
        """
        limits.enforce_horizon(self.n_periods, self.n_units * arrays.positive_integer(copies, "copies"))
        return DynamicCase(case_of(self._day.data.first).replicate(copies), self.demand * copies)


AnyCase = Case | DynamicCase


def problem_of(case: AnyCase) -> Problem:
    return case._day if isinstance(case, DynamicCase) else packed_fleet(case)


def periods_of(case: AnyCase) -> int | None:
    return case.n_periods if isinstance(case, DynamicCase) else None


def packed_day(case: DynamicCase) -> PackedDay:
    if not isinstance(case, DynamicCase):
        raise TypeError(f"expected a pexfast.DynamicCase, as from load_dynamic_case, not {type(case).__name__}")
    return case._day


def day_of(case: DynamicCase) -> Day:
    return packed_day(case).data
