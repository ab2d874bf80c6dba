"""Who hears how far a long call has got. The command sets these; otherwise nobody listens."""

from collections.abc import Callable
from contextvars import ContextVar


def ignore(*figures: float) -> None:
    """The listener when there is none."""


# Called with the number of rows just finished.
progress_listener: ContextVar[Callable[[int], object]] = ContextVar("progress_listener", default=ignore)
# Called with the best cost, the lower bound and the gap.
gap_listener: ContextVar[Callable[[float, float, float], object]] = ContextVar("gap_listener", default=ignore)
