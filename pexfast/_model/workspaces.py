"""Scratch memory for kernels, kept between calls."""

from collections import defaultdict
from typing import Any, TypeVar

from ..kernels.machine.packed import Packed

Layout = TypeVar("Layout", bound=Packed)


class Workspaces:
    """One packed problem, and the workspaces for it that no thread is using."""

    def __init__(self, problem: Any) -> None:
        self.problem, self.tables = problem, problem.buffer
        self._idle: dict[type, list[Any]] = defaultdict(list)

    def borrow(self, layout: type[Layout]) -> Layout:
        try:
            return self._idle[layout].pop()
        except IndexError:
            return layout.build(self.problem)

    def give_back(self, work: Packed) -> None:
        """Never one that a kernel may still be using, or that was cancelled."""
        self._idle[type(work)].append(work)
