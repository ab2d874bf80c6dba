"""Cost, emission, repair and refine for your own `@njit` functions, with no Python and no allocation per call.

Each takes a workspace and one dispatch or schedule. `repair` and `refine` change it in place. Bad input
raises; on a worker thread of `prange`, where Numba would lose the error, the cost and the dispatch become NaN.
"""

from collections.abc import Callable
from functools import cache
from math import inf, nan
from pathlib import Path
from typing import Any

import numpy as np

from ._calls.refine import DEFAULT_OPTIONS, default_options
from ._model.arrays import FloatArray
from ._model.day import Day
from ._model.dynamic import AnyCase, inside
from ._model.limits import COEFFICIENT
from .kernels import resident
from .kernels.descent.repair import NOT_FINITE, REPAIRED
from .kernels.machine.callers import errors_arrive, require_writable, words
from .kernels.machine.compiling import chosen, for_callers, inlined, named, source_key
from .kernels.resident import open_space

__all__ = ["cost", "emission", "refine", "refiner", "repair", "workspace"]

# Marks a workspace, also against a caller's function that Numba cached under another version of pexfast.
_KEY = source_key(Path(__file__).parent)
_STAMP = int(_KEY, 16)

_FINE, _NO_WORKSPACE, _WRONG_SIZE, _NOT_FINITE, _NO_DISPATCH, _HAS_PROFILE, _NO_EMISSIONS, _BAD_PRICE = range(8)


def workspace(case: AnyCase) -> np.ndarray:
    """The case and scratch space, in one array. Each thread needs its own; a copy of it is another."""
    problem = inside(case)
    if isinstance(problem, Day) and isinstance(problem.anchor, str):
        raise ValueError(problem.anchor)
    demand, windows = (nan, problem.windows) if isinstance(problem, Day) else (problem.demand, None)
    trading = problem.trading.problem if problem.emits else None
    return resident.pack(problem.workspaces.problem, trading, windows, stamp=_STAMP, size=problem.size, demand=demand)


def _dispatcher(name: str) -> Callable[[Any], Any]:
    return lambda function: for_callers(named(function, f"{name}_{_KEY}"))


def _cell_of_table(p: np.ndarray, at: int) -> Any:
    return at // p.shape[1], at % p.shape[1]


def _cell_of_row(p: np.ndarray, at: int) -> Any:
    return at


@chosen(lambda p, at: _cell_of_row if p.ndim == 1 else _cell_of_table)
def _cell(p: np.ndarray, at: int) -> Any:
    """The index in `p` of the output at this place in the flat schedule."""


@inlined
def _load(space: np.ndarray, p: np.ndarray) -> int:
    home = open_space(space)
    if words(space).size < resident.HEADER or home.stamp != _STAMP or home.words != space.size:
        return _NO_WORKSPACE
    if p.size != home.size or (p.ndim > 1 and p.shape[-1] != home.n_units):
        return _WRONG_SIZE
    for at in range(home.size):
        home.row[at] = p[_cell(p, at)]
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
    if fault == _NO_EMISSIONS:
        raise ValueError("the case has no emission curves")
    if fault == _BAD_PRICE:
        raise ValueError("emission_price must be from 0 to 1e50, or infinite")
    if fault == _NOT_FINITE:
        raise ValueError("an output is NaN, infinite or too large")
    raise ValueError("no dispatch meets the demand: pexfast.repair gives the reason")


def _in_place(method: str, has_price: bool = False) -> Callable[..., tuple[float, bool]]:
    treat = resident.treatment(method, DEFAULT_OPTIONS.get(method, DEFAULT_OPTIONS["local"]), has_price)

    def run(space: FloatArray, p: FloatArray, demand: float, own_demand: bool, price: float) -> tuple[float, bool]:
        """The cost, and whether the start was infeasible."""
        require_writable(p)
        fault, home = _load(space, p), open_space(space)
        if fault == _FINE and not own_demand and home.demand != home.demand:
            fault = _HAS_PROFILE
        if fault == _FINE and has_price:
            is_valid = 0.0 <= price <= COEFFICIENT or price == inf
            fault = _NO_EMISSIONS if not home.emits else _FINE if is_valid else _BAD_PRICE
        if fault == _FINE:
            home.goals[0], home.goals[1] = home.demand if own_demand else demand, price
            status, total, _, _ = treat(space)
            if status <= REPAIRED:
                for at in range(home.size):
                    p[_cell(p, at)] = home.row[at]
                return total, status == REPAIRED
            fault = _NOT_FINITE if status == NOT_FINITE else _NO_DISPATCH
        total = _fail(fault)
        for at in range(p.size):
            p[_cell(p, at)] = nan
        return total, True

    return inlined(named(run, f"run_{method}_{has_price}_{_KEY}"))


@_dispatcher("cost")
def cost(space: FloatArray, p: np.ndarray) -> float:
    """The fuel cost of `p`."""
    fault = _load(space, p)
    if fault != _FINE:
        return _fail(fault)
    total = resident.row_cost(words(space))
    return total if abs(total) < inf else _fail(_NOT_FINITE)


@_dispatcher("emission")
def emission(space: FloatArray, p: np.ndarray) -> float:
    """The total emission of `p`."""
    fault = _load(space, p)
    if fault != _FINE or not open_space(space).emits:
        return _fail(_NO_EMISSIONS if fault == _FINE else fault)
    total = resident.row_emission(words(space))
    return total if abs(total) < inf else _fail(_NOT_FINITE)


_repair = _in_place("repair")


@_dispatcher("repair")
def repair(space: FloatArray, p: FloatArray, demand: float | None = None) -> bool:
    """Make `p` feasible. Returns whether it had to change."""
    return _repair(space, p, 0.0 if demand is None else float(demand), demand is None, 0.0)[1]


@cache
def _refiner(method: str) -> Callable[..., float]:
    run, run_priced = _in_place(method), _in_place(method, has_price=True)

    @_dispatcher(f"refine_{method}")
    def refine(
        space: FloatArray, p: FloatArray, demand: float | None = None, emission_price: float | None = None
    ) -> float:
        """Repair and refine `p`. Returns what was minimised: its cost, plus its emission at any price."""
        given = 0.0 if demand is None else float(demand)
        if emission_price is None:  # decided at compile time
            return run(space, p, given, demand is None, 0.0)[0]
        total = run_priced(space, p, given, demand is None, float(emission_price))[0]
        if total != total:
            return total
        emitted = resident.row_emission(words(space))
        return emitted if emission_price == inf else total + emission_price * emitted

    return refine


def refiner(method: str) -> Callable[..., float]:
    """A function like `refine` for any method, with that method's default options."""
    default_options(method)
    return _refiner(method)


refine = refiner("local")
