"""Cost, repair and refine for your own `@njit` functions, with no Python and no allocation per call.

Each takes a workspace and one dispatch, a one-dimensional array. `repair` and `refine` change it in place.
"""

from collections.abc import Callable
from functools import cache
from math import inf
from typing import Any

import numba
import numpy as np
from numba.core import errors, types
from numba.extending import intrinsic

from ._arrays import FloatArray
from ._case import Case
from ._refine import DEFAULT_OPTIONS, Method, default_options
from .kernels import repair as _repair
from .kernels.batch import row_refiner
from .kernels.layout import BALANCE_TOLERANCE, Fleet, open_fleet
from .kernels.machine.compiling import build_key
from .kernels.machine.spans import flat, part
from .kernels.progress import current_cost

__all__ = ["cost", "refine", "refiner", "repair", "workspace"]

# Marks a workspace, also against a caller's function that Numba cached under another version of pexfast.
_STAMP = int(build_key(), 16)
_FLAGS = {"_nrt": False, "error_model": "numpy", "fastmath": False}  # stated, or a caller's flags would be inherited
_jit = numba.njit(nogil=True, **_FLAGS)
_helper = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True, **_FLAGS)


def workspace(case: Case) -> FloatArray:
    """The case and scratch space, in one array. Each thread needs its own; a copy of it is another."""
    fleet = case._packed.fresh_copy()
    fleet.stamp, fleet.words, fleet.demand = _STAMP, fleet.buffer.size, case.demand
    return fleet.buffer


@intrinsic
def _require_writable(_: Any, array: Any) -> Any:
    if not (isinstance(array, types.Array) and array.ndim == 1 and array.dtype == types.float64 and array.mutable):
        raise errors.TypingError(f"pexfast.jit needs a writable, one-dimensional float64 array, not {array}")
    return types.none(array), lambda context, *_: context.get_dummy_value()


@_helper
def _loaded(space: FloatArray, p: np.ndarray) -> Fleet:
    _require_writable(space)
    fleet = open_fleet(space)
    if flat(space).size < 2 or fleet.stamp != _STAMP or fleet.words != space.size:
        raise ValueError(
            "the first argument must come from pexfast.jit.workspace; after an upgrade, clear Numba's cache"
        )
    if p.size != fleet.n_units:
        raise ValueError("p must hold one output for each unit")
    for unit in range(fleet.n_units):
        fleet.now.power[unit] = p[unit]
    return fleet


@_helper
def _repaired(fleet: Fleet, demand: float) -> bool:
    fleet.effort, fleet.allowance = 0.0, inf
    status = _repair.repair(fleet, demand, BALANCE_TOLERANCE)
    if status == _repair.NOT_FINITE:
        raise ValueError("an output is NaN or infinite")
    if status > _repair.REPAIRED:
        raise ValueError("no dispatch meets the demand: pexfast.repair gives the reason")
    return status == _repair.REPAIRED


@_helper
def _store(fleet: Fleet, p: FloatArray) -> None:
    _require_writable(p)
    for unit in range(fleet.n_units):
        p[unit] = fleet.now.power[unit]


@_jit
def cost(space: FloatArray, p: np.ndarray) -> float:
    """The fuel cost of `p`."""
    total = current_cost(_loaded(space, p))
    if not abs(total) < inf:
        raise ValueError("an output is NaN, infinite or too large")
    return total


@_jit
def repair(space: FloatArray, p: FloatArray, demand: float | None = None) -> bool:
    """Make `p` feasible. Returns whether it had to change."""
    fleet = _loaded(space, p)
    changed = _repaired(fleet, fleet.demand if demand is None else float(demand))
    _store(fleet, p)
    return changed


@cache
def _refiner(method: str) -> Callable[..., float]:
    refine_row, options = row_refiner(method), DEFAULT_OPTIONS[method]

    @_jit
    def refine(space: FloatArray, p: FloatArray, demand: float | None = None) -> float:
        """Repair and refine `p`. Returns its cost."""
        fleet = _loaded(space, p)
        fleet.max_iterations, fleet.step, fleet.shrink, fleet.tolerance = options
        target = fleet.demand if demand is None else float(demand)
        _repaired(fleet, target)
        total = refine_row(fleet, target, part(flat(space), 0, 0))[0]
        _store(fleet, p)
        return total

    return refine


def refiner(method: Method) -> Callable[..., float]:
    """A function like `refine` for any method, with that method's default options."""
    default_options(method)
    return _refiner(method)


refine = refiner("local")
