"""Cost, emission, repair and refine for your own `@njit` functions, with no Python and no allocation per call.

Each takes a workspace and one dispatch or schedule. `repair` and `refine` change it in place. Bad input
raises; on a worker thread of `prange`, where Numba would lose the error, the cost and the dispatch become NaN.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from math import inf, isnan, nan
from typing import TypeVar

import numpy as np

from ._api.dynamic_case import AnyCase, problem_of
from ._api.refine import DEFAULT_OPTIONS, default_options
from ._model.limits import COEFFICIENT
from ._runtime.problems import PackedDay
from ._solvers.refining import convex_schedule
from ._solvers.reserve import as_day, usual_demand
from ._solvers.schedule.descents import with_planned_stores
from .kernels.descent.repair import NOT_FINITE, REPAIRED
from .kernels.entry import jit_workspace
from .kernels.entry.jit_workspace import open_header
from .kernels.machine.cache import source_key
from .kernels.machine.callers import errors_arrive, require_writable, words
from .kernels.machine.compiling import chosen, for_callers, inlined, named
from .kernels.machine.spans import Index

__all__ = ["cost", "emission", "refine", "refiner", "repair", "workspace"]

Result = TypeVar("Result")

# Marks a workspace, also against a caller's function that Numba cached under another version of pexfast.
_KEY = source_key()
_STAMP = int(_KEY, 16)

_FINE, _NO_WORKSPACE, _WRONG_SIZE, _NOT_FINITE, _NO_DISPATCH, _HAS_PROFILE, _NO_EMISSIONS, _BAD_PRICE, _NO_DEMAND = (
    range(9)
)


def workspace(case: AnyCase) -> np.ndarray:
    """Pack a case and scratch space into one array. Each thread needs its own; a copy of it is another.

    Parameters
    ----------
    case : Case or DynamicCase

    Returns
    -------
    ndarray
        The first argument of the other functions here.

    Raises
    ------
    ValueError
        If no feasible schedule of the case is known.

    Examples
    --------
    >>> from pexfast import jit
    >>> space = jit.workspace(pexfast.load_case("walters3"))
    >>> space.ndim
    1
    """
    problem = problem_of(case)
    facts: dict[str, object] = {"stamp": _STAMP, "size": problem.data.size}
    if isinstance(problem, PackedDay):
        problem.feasible_schedule()  # it raises if none is known
        facts["is_schedule"] = True
        if (optimum := convex_schedule(problem, 0.0)) is not None:
            facts |= {"optimum": optimum.ravel(), "optimal_cost": case.cost(optimum)}
        problem = with_planned_stores(problem)
    else:
        facts["demand"] = nan if problem.data.demand is None else problem.data.demand
        if problem.data.reserve is not None:
            facts["packed_demand"] = usual_demand(problem.data)
            problem = as_day(problem, usual_demand(problem.data))
    kind = jit_workspace.PERIOD
    if isinstance(problem, PackedDay):
        kind = jit_workspace.COUPLED if problem.data.coupled else jit_workspace.UNCOUPLED
        kind = jit_workspace.EXTENDED_DAY if problem.data.has_series else kind
    with_emissions = problem.workspaces_with_side.model if problem.data.emits else None
    return jit_workspace.pack(problem.model, with_emissions, kind, **facts)


def _dispatcher(name: str) -> Callable[[Callable[..., Result]], Callable[..., Result]]:
    return lambda function: for_callers(named(function, f"{name}_{_KEY}"))


def _cell_of_table(p: np.ndarray, at: int) -> Index:
    return at // p.shape[1], at % p.shape[1]


def _cell_of_row(p: np.ndarray, at: int) -> Index:
    return at


@chosen(lambda p, at: _cell_of_row if p.ndim == 1 else _cell_of_table)
def _cell(p: np.ndarray, at: int) -> Index:
    """The index in `p` of the output at this place in the flat schedule."""


@inlined
def _load(space: np.ndarray, p: np.ndarray) -> int:
    header = open_header(space)
    if words(space).size < jit_workspace.HEADER or header.stamp != _STAMP or header.words != space.size:
        return _NO_WORKSPACE
    if p.size != header.size or (p.ndim > 1 and p.shape[-1] != header.n_units):
        return _WRONG_SIZE
    for at in range(header.size):
        header.row[at] = p[_cell(p, at)]
    return _FINE


@_dispatcher("fail")  # a helper cannot raise
def _fail(fault: int) -> float:
    if not errors_arrive():
        return nan
    if fault == _NO_WORKSPACE:
        raise ValueError(
            "the first argument must come from pexfast.jit.workspace; after an upgrade, clear Numba's cache"
        )
    if fault == _WRONG_SIZE:
        raise ValueError("p must hold one output for each unit; for a schedule, flat or in a row for each period")
    if fault == _HAS_PROFILE:
        raise ValueError("a DynamicCase has its own demands")
    if fault == _NO_DEMAND:
        raise ValueError("the case has no demand: give one")
    if fault == _NO_EMISSIONS:
        raise ValueError("the case has no emission curves")
    if fault == _BAD_PRICE:
        raise ValueError("emission_price must be from 0 to 1e50, or infinite")
    if fault == _NOT_FINITE:
        raise ValueError("an output is NaN, infinite or too large")
    raise ValueError("no dispatch meets the demand: pexfast.repair gives the reason")


def _in_place(method: str, has_price: bool = False) -> Callable[..., tuple[float, bool]]:
    process_row = jit_workspace.row_processor(method, DEFAULT_OPTIONS.get(method, DEFAULT_OPTIONS["local"]), has_price)

    def run(space: np.ndarray, p: np.ndarray, demand: float, own_demand: bool, price: float) -> tuple[float, bool]:
        """The cost, and whether the start was infeasible."""
        require_writable(p)
        fault = _load(space, p)
        header = open_header(space)
        if fault == _FINE and not own_demand and header.is_schedule:
            fault = _HAS_PROFILE
        if fault == _FINE and own_demand and isnan(header.demand):
            fault = _NO_DEMAND
        if fault == _FINE and has_price:
            is_valid = 0.0 <= price <= COEFFICIENT or price == inf
            if not header.emits:
                fault = _NO_EMISSIONS
            elif not is_valid:
                fault = _BAD_PRICE
        if fault == _FINE:
            header.parameters[0] = (header.demand if own_demand else demand) - header.packed_demand
            header.parameters[1] = price
            status, total, _, _ = process_row(space)
            if status <= REPAIRED:
                for at in range(header.size):
                    p[_cell(p, at)] = header.row[at]
                return total, status == REPAIRED
            fault = _NOT_FINITE if status == NOT_FINITE else _NO_DISPATCH
        total = _fail(fault)
        for at in range(p.size):
            p[_cell(p, at)] = nan
        return total, True

    return inlined(named(run, f"run_{method}_{has_price}_{_KEY}"))


@_dispatcher("cost")
def cost(space: np.ndarray, p: np.ndarray) -> float:
    """The fuel cost of `p`.

    Parameters
    ----------
    space : ndarray
        From `workspace`.
    p : ndarray
        One dispatch; or one schedule, flat or with a row for each period.

    Returns
    -------
    float

    Raises
    ------
    ValueError
        For bad input.

    Examples
    --------
    >>> from pexfast import jit
    >>> space = jit.workspace(pexfast.load_case("walters3"))
    >>> round(jit.cost(space, np.array([300.0, 400.0, 150.0])), 2)
    8234.22
    """
    fault = _load(space, p)
    if fault != _FINE:
        return _fail(fault)
    total = jit_workspace.row_cost(words(space))
    return total if abs(total) < inf else _fail(_NOT_FINITE)


@_dispatcher("emission")
def emission(space: np.ndarray, p: np.ndarray) -> float:
    """The total emission of `p`.

    Parameters
    ----------
    space : ndarray
        From `workspace`.
    p : ndarray
        One dispatch; or one schedule, flat or with a row for each period.

    Returns
    -------
    float

    Raises
    ------
    ValueError
        For bad input.

    Examples
    --------
    >>> from pexfast import jit
    >>> space = jit.workspace(pexfast.load_case("basu10"))
    >>> jit.emission(space, np.full(10, 100.0)) > 0
    True
    """
    fault = _load(space, p)
    if fault != _FINE or not open_header(space).emits:
        return _fail(_NO_EMISSIONS if fault == _FINE else fault)
    total = jit_workspace.row_emission(words(space))
    return total if abs(total) < inf else _fail(_NOT_FINITE)


_repair = _in_place("repair")


@_dispatcher("repair")
def repair(space: np.ndarray, p: np.ndarray, demand: float | None = None) -> bool:
    """Make `p` feasible, in place.

    Parameters
    ----------
    space : ndarray
        From `workspace`.
    p : ndarray
        One dispatch; or one schedule, flat or with a row for each period.
    demand : float, optional
        The default is the case's.

    Returns
    -------
    bool
        Whether it had to change.

    Raises
    ------
    ValueError
        For bad input.

    Examples
    --------
    >>> from pexfast import jit
    >>> space = jit.workspace(pexfast.load_case("walters3"))
    >>> jit.repair(space, np.zeros(3))
    True
    """
    return _repair(space, p, 0.0 if demand is None else float(demand), demand is None, 0.0)[1]


@cache
def _refiner(method: str) -> Callable[..., float]:
    run = _in_place(method)
    run_priced = _in_place(method, has_price=True)

    @_dispatcher(f"refine_{method}")
    def refine(
        space: np.ndarray, p: np.ndarray, demand: float | None = None, emission_price: float | None = None
    ) -> float:
        """Repair and refine `p`, in place.

        Parameters
        ----------
        space : ndarray
            From `workspace`.
        p : ndarray
            One dispatch; or one schedule, flat or with a row for each period.
        demand : float, optional
            The default is the case's.
        emission_price : float, optional

        Returns
        -------
        float
            What was minimised: the cost, plus the emission at any price.

        Raises
        ------
        ValueError
            For bad input.

        Examples
        --------
        >>> from pexfast import jit
        >>> space = jit.workspace(pexfast.load_case("walters3"))
        >>> round(jit.refine(space, np.array([300.0, 400.0, 150.0])), 2)
        8234.07
        """
        given = 0.0 if demand is None else float(demand)
        if emission_price is None:  # decided at compile time
            return run(space, p, given, demand is None, 0.0)[0]
        total = run_priced(space, p, given, demand is None, float(emission_price))[0]
        if isnan(total):
            return total
        emitted = jit_workspace.row_emission(words(space))
        return emitted if emission_price == inf else total + emission_price * emitted

    return refine


def refiner(method: str) -> Callable[..., float]:
    """Make a function like `refine` for any method, with that method's default options.

    Parameters
    ----------
    method : {"local", "deep", "paper", "gradient"}

    Returns
    -------
    callable

    Raises
    ------
    ValueError
        For another method.

    Examples
    --------
    >>> from pexfast import jit
    >>> jit.refiner("local") is jit.refine
    True
    """
    default_options(method)
    return _refiner(method)


refine = refiner("local")
