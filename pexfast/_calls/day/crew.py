"""The threads and the clock of one `solve`."""

import math
import threading
from collections.abc import Callable, Sequence
from typing import Any

from ...kernels.machine.compiling import Kernel, working_time
from ..running import on_threads

Chore = tuple[Any, Callable[[], Any]]  # a workspace whose kernel can be cancelled, or None; and what to do


class Crew:
    def __init__(self, threads: int, seconds: float) -> None:
        self.threads, self.deadline = threads, working_time() + seconds
        self.stop = threading.Event()  # set on Ctrl-C, for chores that have no workspace to cancel

    @property
    def seconds_left(self) -> float:
        return max(self.deadline - working_time(), 0.0)

    def load(self, *kernels: Kernel) -> None:
        """Before chores need them: the alarm that ends a chore does not wait for the compiler."""
        for kernel in kernels:
            _ = kernel.run

    def run(self, chores: Sequence[Chore], all_of_them: bool = False) -> None:
        """At the deadline the kernels are cancelled, and no more chores begin unless `all_of_them` must."""
        waiting = list(reversed(chores))

        def cancel() -> None:
            for work, _ in chores:
                if work is not None:
                    work.run.cancelled = True

        def abandon() -> None:
            waiting.clear()
            self.stop.set()
            cancel()

        def take_chores(_: Any) -> None:
            while all_of_them or self.seconds_left:
                try:
                    chore = waiting.pop()[1]
                except IndexError:
                    return
                chore()

        alarm = threading.Timer(min(self.seconds_left, threading.TIMEOUT_MAX / 2), cancel)
        if self.deadline < math.inf:
            alarm.start()
        try:
            on_threads(take_chores, range(max(min(self.threads, len(chores)), 1)), abandon)
        finally:
            alarm.cancel()
