"""SciPy and PIQP are imported on first use, so that `import pexfast` and one period do without them."""

from functools import cache
from importlib import import_module

from ...kernels.machine.loading import off_the_clock


@cache
def import_programmes() -> None:
    """Like a kernel's loading, this does not count against a time limit."""
    with off_the_clock():
        import_module(f"{__package__}.programme.local")


def expected_seconds(variables: int, periods: int, units: int) -> float:
    """PIQP can be neither interrupted nor given a deadline, so callers ask first how long a programme will take.

    This is on the slow side. The factors fill in with the shorter of the schedule's two sides.
    """
    return variables * (20e-6 + 0.25e-6 * min(periods, units))
