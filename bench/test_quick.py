"""The short pytest-benchmark set, for the edit-and-measure loop."""

from collections.abc import Callable
from typing import Any

import pytest

import pexfast

from .suite.workload import balanced_starts, uniform_draws

CASE = pexfast.load_case("sinha40")
DRAWS = uniform_draws(CASE, 1000)
STARTS = balanced_starts(CASE, 1000)

WORK: dict[str, Callable[[], Any]] = {
    "cost": lambda: CASE.cost(STARTS),
    "repair": lambda: pexfast.repair(CASE, DRAWS, threads=1),
    "local": lambda: pexfast.refine(CASE, STARTS, threads=1).power,
    "deep": lambda: pexfast.refine(CASE, STARTS, "deep", threads=1).power,
    "paper": lambda: pexfast.refine(CASE, STARTS, "paper", threads=1).power,
    "one call": lambda: pexfast.refine(CASE, STARTS[0]).power,
    "solve": lambda: pexfast.solve(CASE).power,
}


@pytest.mark.parametrize("name", WORK)
def test_speed(benchmark: Any, name: str) -> None:
    first = WORK[name]()  # compiles
    assert (benchmark(WORK[name]) == first).all()
