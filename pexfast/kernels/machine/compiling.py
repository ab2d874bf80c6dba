"""Compiler flags and the disk cache, chosen once for every kernel."""

import contextlib
import hashlib
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import caching, config, types

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath: infinities are sentinels, and a unit must get the same bits alone as in a SIMD lane.
# No runtime (NRT): a kernel then cannot allocate or count references.
_FLAGS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def compiled(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    return numba.njit(function, no_cpython_wrapper=True, **_FLAGS)


def inlined(function: Function) -> Function:
    """As `compiled`, and merged into each caller."""
    return numba.njit(function, no_cpython_wrapper=True, forceinline=True, **_FLAGS)


def reads(dtype: Any, dimensions: int) -> Any:
    """The type of an array argument that a kernel only reads."""
    return types.Array(dtype, dimensions, "C", readonly=True)


@cache
def _build_key() -> str:
    """Numba keys its cache on one source file; a kernel depends on all of them, and on the target."""
    digest = hashlib.sha256(repr((config.BOUNDSCHECK, config.CPU_NAME, config.CPU_FEATURES)).encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:12]


class _KernelCache(caching.FunctionCache):
    def _index_key(self, sig: Any, codegen: Any) -> Any:
        # The file name holds the build key. Numba's own key pickles closures, which differ in every process.
        return sig, codegen.magic_tuple()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba would first import its whole NumPy support, and SciPy. Finished kernels need neither.
        try:
            return self._load_overload(sig, target_context)
        except Exception:  # a damaged or unreadable cache only costs a compilation
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(sig, data)


class Kernel:
    """An entry point with one signature, compiled or loaded from disk on first use."""

    def __init__(self, function: Any, arguments: tuple[Any, ...], name: str | None = None) -> None:
        self._function = function
        self._arguments = arguments
        self._name = name or function.__name__

    @cached_property
    def run(self) -> Callable[..., Any]:
        """The machine code itself. It skips Numba's type dispatch, so callers must pass exactly the stated types."""
        self._function.__qualname__ = f"{self._name}_{_build_key()}"
        dispatcher = numba.njit(self._function, nogil=True, **_FLAGS)
        with contextlib.suppress(RuntimeError):  # no writable cache folder
            dispatcher._cache = _KernelCache(self._function)
        # The code lives as long as its dispatcher, and two threads may each have made one.
        self.__dict__.setdefault("_dispatchers", []).append(dispatcher)
        return dispatcher.compile(self._arguments)


def kernel(*arguments: Any) -> Callable[[Any], Kernel]:
    """Declare an entry point by its argument types."""
    return lambda function: Kernel(function, arguments)
