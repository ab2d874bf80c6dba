"""Declare helpers, views and entry points, and choose the route through Numba that compiles them.

There is no fastmath: infinities are sentinels, and a unit must get the same bits alone as in a SIMD lane.
"""

import hashlib
import os
import threading
import time
from collections.abc import Callable
from functools import cache, cached_property
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba import config, types

from ..._model import tolerances
from .packed import Packed
from .views import ViewType, viewer

Function = TypeVar("Function", bound=Callable[..., Any])
Opener = Callable[[Any], Any]  # gives a kernel its view of a buffer


class _Route:
    """internals.py while it works, else documented.py. It replays the declarations on a change."""

    def __init__(self) -> None:
        self.declarations: list[Callable[[Any], None]] = []
        self.lock = threading.Lock()
        self.module: Any = None
        try:
            if os.environ.get("PEXFAST_NUMBA_INTERNALS") != "0":
                self.module = import_module(f"{__package__}.internals")
        except Exception:  # this Numba lacks one of the private parts
            pass
        self.module = self.module or import_module(f"{__package__}.documented")

    def declare(self, declaration: Callable[[Any], None]) -> None:
        self.attempt(declaration)
        self.declarations.append(declaration)

    def attempt(self, job: Callable[[Any], Any]) -> Any:
        module = self.module
        try:
            return job(module)
        except Exception:
            if module.__name__.endswith("documented"):
                raise
        with self.lock:
            if self.module is module:
                module.retired = True
                fallback = import_module(f"{__package__}.documented")
                for declaration in self.declarations:
                    declaration(fallback)
                self.module = fallback
        return job(self.module)


route = _Route()


def source_key(folder: Path) -> str:
    """Changes with any source file below the folder, with the tolerances that they import, and with the target."""
    digest = hashlib.sha256(repr((config.BOUNDSCHECK, config.CPU_NAME, config.CPU_FEATURES)).encode())
    for source in [*sorted(folder.rglob("*.py")), Path(tolerances.__file__)]:
        digest.update(source.read_bytes())
    return digest.hexdigest()[:12]


@cache
def build_key() -> str:
    """Numba keys its cache on one source file; a kernel depends on all of them."""
    return source_key(Path(__file__).parents[1])


def named(function: Function, name: str) -> Function:
    """Machine code is linked by name, also between functions that different processes cached: no two may share one."""
    function.__qualname__ = f"{name}_{build_key()}"
    return function


def _helper(function: Function, inline: bool) -> Function:
    named(function, function.__qualname__)
    route.declare(lambda module: module.register_helper(function, lambda *_: function, inline))
    return function


def compiled(function: Function) -> Function:
    """Let kernels call this function. Python cannot."""
    return _helper(function, inline=False)


def inlined(function: Function) -> Function:
    """As `compiled`, and merged into each caller."""
    return _helper(function, inline=True)


def chosen(pick: Callable[..., Any]) -> Callable[[Function], Function]:
    """As `inlined`, but `pick`, given the types of the arguments, returns the function to compile in its place."""

    def declare(function: Function) -> Function:
        route.declare(lambda module: module.register_helper(function, pick, True))
        return function

    return declare


def only_with(trait: str, otherwise: Callable[..., Any]) -> Callable[[Function], Function]:
    """As `inlined`, where the first argument is a view with this trait. Elsewhere it is not even compiled, and
    `otherwise`, which takes the same arguments, stands in."""

    def declare(function: Function) -> Function:
        def pick(view: ViewType, *_: Any) -> Any:
            return function if trait in view.traits else otherwise

        named(otherwise, f"{named(function, function.__qualname__).__qualname__}_otherwise")
        return chosen(pick)(function)

    return declare


def opener(layout: type[Packed], *traits: str) -> Opener:
    """Make the function with which a kernel views a buffer, or another view, as `layout`."""
    route.declare(lambda module: module.register_members(layout))
    return viewer(layout, frozenset(traits))


def reads(dtype: Any, dimensions: int) -> Any:
    """The type of an array argument that a kernel only reads."""
    return types.Array(dtype, dimensions, "C", readonly=True)


def require_compiler() -> None:
    if config.DISABLE_JIT:
        raise ImportError("pexfast needs Numba's compiler: unset NUMBA_DISABLE_JIT") from None


_loading_seconds: list[float] = []


def working_time() -> float:
    """A clock in seconds, which leaves out the time taken to compile or load kernels."""
    return time.perf_counter() - sum(_loading_seconds)


def _entry_point(module: Any, function: Any, arguments: tuple[Any, ...]) -> Any:
    return module.entry_point(function, arguments)


# CPython maps and unmaps a page whenever calls cross the end of a chunk of its frame stack, as the compiler's do some
# 100,000 times. One huge frame makes it take a chunk that holds them all.
_entry_point.__code__ = _entry_point.__code__.replace(co_stacksize=1 << 17)


class Kernel:
    """An entry point with one signature, compiled or loaded from disk on first use."""

    def __init__(self, function: Any, arguments: tuple[Any, ...], name: str | None = None) -> None:
        self._function = named(function, name or function.__name__)
        self._arguments = arguments
        self._dispatchers: list[Any] = []

    @cached_property
    def run(self) -> Callable[..., Any]:
        """It may skip Numba's type dispatch, so callers must pass exactly the stated types."""
        require_compiler()
        started = working_time()
        code, dispatcher = route.attempt(lambda module: _entry_point(module, self._function, self._arguments))
        _loading_seconds.append(max(working_time() - started, 0.0))
        self._dispatchers.append(dispatcher)  # the code lives as long as it does, and two threads may each make one
        return code


def kernel(*arguments: Any) -> Callable[[Any], Kernel]:
    """Declare an entry point by its argument types."""
    return lambda function: Kernel(function, arguments)


def kernels(*arguments: Any) -> Callable[[Callable[[tuple[str, ...]], Any]], Callable[[tuple[str, ...]], Kernel]]:
    """Declare an entry point for each set of traits. The decorated function takes the traits, and returns it."""

    def declare(make: Callable[[tuple[str, ...]], Any]) -> Callable[[tuple[str, ...]], Kernel]:
        return cache(lambda traits: Kernel(make(traits), arguments, "_".join([make.__name__, *traits])))

    return declare


def for_callers(function: Function) -> Any:
    """Compile on demand, for Python and for other people's `@njit` functions, whose flags must not leak in."""
    require_compiler()
    return numba.njit(function, nogil=True, error_model="numpy", fastmath=False, **route.module.FLAGS)
