"""The quick route through Numba, and the only module that uses its private parts.

documented.py has the same three functions. It takes over if this module cannot be imported, or a compilation fails.
"""

import contextlib
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numba
from numba import types
from numba.core import caching, codegen, compiler, typed_passes, untyped_passes
from numba.core.compiler_machinery import PassManager
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_global
from numba.extending import infer_getattr, lower_builtin, lower_getattr_generic, lower_setattr_generic

from . import views
from .codegen import Builder, Context, NumbaType, Signature, Value

# No runtime (NRT): a kernel then cannot allocate or count references.
FLAGS: dict[str, Any] = {"_nrt": False, "no_cfunc_wrapper": True}

retired = False  # what was registered with Numba cannot be withdrawn, only silenced


class _UnoptimisedLibrary(codegen.JITCodeLibrary):
    """LLVM code that is only ever linked into an entry point, and optimised there.

    `@njit` would optimise and assemble a helper, then again inside each caller, and so on up: four times the wait.
    """

    _linking_libraries: list[Any]

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        """Only here, for an entry point, does it take in all that it calls: to do so at every level is slow."""
        if self._linking_libraries:
            for callee in list(_with_callees(self, {}))[1:]:
                self._final_module.link_in(codegen.JITCodeLibrary._get_module_for_linking(callee), preserve=True)
            self._linking_libraries = []
            self._shared_module = None
        return super()._get_module_for_linking()


class _HelperCompiler(compiler.CompilerBase):
    """Only the passes that plain loops need."""

    def define_pipelines(self) -> list[Any]:
        passes = PassManager("helper")
        for each in (
            untyped_passes.TranslateByteCode,
            untyped_passes.FixupArgs,
            untyped_passes.IRProcessing,
            untyped_passes.ReconstructSSA,
            typed_passes.NopythonTypeInference,
            typed_passes.PreLowerStripPhis,
            typed_passes.AnnotateTypes,
            typed_passes.NativeLowering,
            typed_passes.NoPythonBackend,
        ):
            passes.add_pass(each, each.name())
        passes.finalize()
        return [passes]


class _Typing:
    """Numba's typing context, with a memory: inference asks the same few questions thousands of times."""

    def __init__(self) -> None:
        self.answers: dict[Any, Any] = {}

    def __getattr__(self, name: str) -> Any:
        return getattr(cpu_target.typing_context, name)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        question = (function, *arguments, *dict(keywords).items())
        if question not in self.answers:
            self.answers[question] = cpu_target.typing_context.resolve_function_type(function, arguments, keywords)
        return self.answers[question]


_typing = _Typing()


def _with_callees(library: Any, found: dict[Any, None]) -> dict[Any, None]:
    found[library] = None
    for callee in library._linking_libraries if isinstance(library, _UnoptimisedLibrary) else ():
        if callee not in found:
            _with_callees(callee, found)
    return found


def register_helper(name: Any, pick: Callable[..., Any], inline: bool) -> None:
    @cache
    def specialise(arguments: tuple[Any, ...]) -> Any:
        function = pick(*arguments)
        flags = compiler.Flags()
        flags.error_model = "numpy"
        flags.nrt = False
        flags.forceinline = inline
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.no_rewrites = True
        target = cpu_target.target_context
        library = _UnoptimisedLibrary(target.codegen(), function.__qualname__)
        return compiler.compile_extra(_typing, target, function, arguments, None, flags, {}, library, _HelperCompiler)

    class Typing(AbstractTemplate):
        key = name

        def generic(self, arguments: tuple[Any, ...], keywords: Any) -> Any:
            return None if retired else specialise(tuple(map(types.unliteral, arguments))).signature

    @lower_builtin(name, types.VarArg(types.Any))
    def call(context: Context, builder: Builder, signature: Signature, values: Sequence[Value]) -> Value:
        result = specialise(signature.args)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, values)

    infer_global(name, types.Function(Typing))


def register_members(layout: Any) -> None:
    """One template, below, serves every layout."""


@infer_getattr
class _MemberTyping(AttributeTemplate):
    key = views.ViewType

    def generic_resolve(self, owner: NumbaType, name: str) -> NumbaType:
        return None if retired else views.member_type(owner, name)


lower_getattr_generic(views.ViewType)(views.get_member)
lower_setattr_generic(views.ViewType)(views.set_member)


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


def entry_point(function: Any, arguments: tuple[Any, ...]) -> tuple[Callable[..., Any], Any]:
    """The machine code itself, which skips Numba's dispatch on types; and the dispatcher that keeps it alive."""
    dispatcher = numba.njit(function, nogil=True, error_model="numpy", **FLAGS)
    with contextlib.suppress(RuntimeError):  # no writable cache folder
        dispatcher._cache = _KernelCache(function)
    code = dispatcher.compile(arguments)
    if not callable(code):
        raise TypeError("Numba did not return the entry point")
    return code, dispatcher
