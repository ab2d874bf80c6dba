"""Compiler flags and the disk cache, chosen once for every kernel."""

import contextlib
import hashlib
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import caching, codegen, compiler, config, types
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath: infinities are sentinels, and a unit must get the same bits alone as in a SIMD lane.
# No runtime (NRT): a kernel then cannot allocate or count references.
_FLAGS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


class _UnoptimisedLibrary(codegen.JITCodeLibrary):
    """LLVM code that is only ever linked into an entry point, and optimised there.

    `@njit` would optimise and assemble a helper, then again inside each caller, and so on up: four times the wait.
    """

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _helper(function: Function, inline: bool) -> Function:
    @cache
    def specialise(arguments: tuple[Any, ...]) -> Any:
        flags = compiler.Flags()
        flags.error_model, flags.nrt, flags.forceinline = _FLAGS["error_model"], _FLAGS["_nrt"], inline
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.no_rewrites = True
        typing, target = cpu_target.typing_context, cpu_target.target_context
        library = _UnoptimisedLibrary(target.codegen(), function.__qualname__)
        return compiler.compile_extra(typing, target, function, arguments, None, flags, {}, library)

    class Typing(AbstractTemplate):
        key = function

        def generic(self, arguments: tuple[Any, ...], keywords: Any) -> Any:
            return specialise(tuple(map(types.unliteral, arguments))).signature

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = specialise(signature.args)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, values)

    infer_global(function, types.Function(Typing))
    return function


def compiled(function: Function) -> Function:
    """Let kernels call this function. Python cannot."""
    return _helper(function, inline=False)


def inlined(function: Function) -> Function:
    """As `compiled`, and merged into each caller."""
    return _helper(function, inline=True)


def reads(dtype: Any, dimensions: int) -> Any:
    """The type of an array argument that a kernel only reads."""
    return types.Array(dtype, dimensions, "C", readonly=True)


@cache
def build_key() -> str:
    """Numba keys its cache on one source file; a kernel depends on all of them, and on the target."""
    digest = hashlib.sha256(repr((config.BOUNDSCHECK, config.CPU_NAME, config.CPU_FEATURES)).encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:12]


class _KernelCache(caching.FunctionCache):
    def _index_key(self, sig: Any, target: Any) -> Any:
        # The file name holds the build key. Numba's own key pickles closures, which differ in every process.
        return sig, target.magic_tuple()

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
        self._function.__qualname__ = f"{self._name}_{build_key()}"
        dispatcher = numba.njit(self._function, nogil=True, **_FLAGS)
        with contextlib.suppress(RuntimeError):  # no writable cache folder
            dispatcher._cache = _KernelCache(self._function)
        # The code lives as long as its dispatcher, and two threads may each have made one.
        self.__dict__.setdefault("_dispatchers", []).append(dispatcher)
        return dispatcher.compile(self._arguments)


def kernel(*arguments: Any) -> Callable[[Any], Kernel]:
    """Declare an entry point by its argument types."""
    return lambda function: Kernel(function, arguments)
