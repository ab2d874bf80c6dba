"""Names for the objects that Numba hands to code generators. Neither it nor llvmlite has type annotations."""

from typing import Any, TypeAlias

Context: TypeAlias = Any  # Numba's typing or target context
Builder: TypeAlias = Any  # an `llvmlite.ir.IRBuilder`
Signature: TypeAlias = Any  # the Numba types of a call's arguments and result
NumbaType: TypeAlias = Any
Value: TypeAlias = Any  # an LLVM value
Intrinsic: TypeAlias = Any  # what an `@intrinsic` returns: a signature and its code generator, or None to refuse
