"""Choose the route through Numba, and tell the user when a wait for its compiler begins."""

import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import TypeVar

from numba import config

Result = TypeVar("Result")


class _Route:
    """internals.py while it works, else documented.py. It replays the declarations on a change."""

    def __init__(self) -> None:
        self.declarations: list[Callable[[ModuleType], None]] = []
        self.lock = threading.Lock()
        self.module = self._first()

    def _first(self) -> ModuleType:
        if os.environ.get("PEXFAST_NUMBA_INTERNALS") != "0":
            with suppress(Exception):  # this Numba lacks one of the private parts
                return import_module(f"{__package__}.internals")
        return import_module(f"{__package__}.documented")

    @property
    def is_documented(self) -> bool:
        return self.module.__name__.endswith("documented")

    def declare(self, declaration: Callable[[ModuleType], None]) -> None:
        self.attempt(declaration)
        self.declarations.append(declaration)

    def _fall_back(self, failed: ModuleType) -> None:
        with self.lock:
            if self.module is failed:
                fallback = import_module(f"{__package__}.documented")
                failed.retire()
                for declaration in self.declarations:
                    declaration(fallback)
                self.module = fallback

    def attempt(self, job: Callable[[ModuleType], Result]) -> Result:
        module = self.module
        try:
            return job(module)
        except Exception:
            if module.__name__.endswith("documented"):
                raise
            self._fall_back(module)
            return job(self.module)


route = _Route()


def require_compiler() -> None:
    if config.DISABLE_JIT:
        raise ImportError("pexfast needs Numba's compiler: unset NUMBA_DISABLE_JIT") from None


@cache
def announce_compilation() -> None:
    """Once in a process."""
    if os.environ.get("PEXFAST_QUIET", "") in ("", "0") and sys.stderr is not None:
        with suppress(OSError, ValueError):  # a closed stream
            sys.stderr.write(
                "pexfast: compiling for this machine, which takes some seconds once (PEXFAST_QUIET=1 hides this)\n"
            )
            sys.stderr.flush()
