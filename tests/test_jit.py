import numba
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from pexfast import jit, load_case, refine, repair

from . import processes
from .systems import uniform


@numba.njit(fastmath=True)  # which must not leak into the kernels
def work_through(space, rows, demand):
    costs = np.empty((len(rows), 3))
    for at, p in enumerate(rows):
        costs[at, 0] = jit.repair(space, p, demand)
        costs[at, 1] = jit.cost(space, p)
        costs[at, 2] = jit.refine(space, p, demand)
    return costs


@pytest.mark.parametrize("name", ["chiang10", "gaing15", "sinha40"])
def test_it_gives_the_bits_of_the_python_interface(name):
    case = load_case(name)
    rows, demand = uniform(case, 50), case.demand - 100
    expected = refine(case, rows, demand=demand)
    found = work_through(jit.workspace(case).copy(), rows, demand)
    assert_array_equal(found.T, [expected.repaired, expected.initial_cost, expected.cost])
    assert_array_equal(rows, expected.power)


def test_other_methods_and_the_default_demand(sinha40):
    p = uniform(sinha40, 1)[0]
    expected = refine(sinha40, p, "paper").cost
    assert jit.refiner("paper")(jit.workspace(sinha40), p) == expected
    assert_array_equal(repair(sinha40, p), p)


def test_bad_input_raises_and_leaves_the_dispatch(sinha40):
    space, rows = jit.workspace(sinha40), uniform(sinha40, 1)
    attempts = {
        "jit.workspace": (space[:-8].copy(), rows, 10500.0),
        "one output for each unit": (space, np.ones((1, 39)), 10500.0),
        "NaN": (space, rows * np.nan, 10500.0),
        "demand": (space, rows, 1.0),
    }
    for message, arguments in attempts.items():
        with pytest.raises(ValueError, match=message):
            work_through(*arguments)
    assert_array_equal(rows, uniform(sinha40, 1))
    with pytest.raises(numba.TypingError, match="float64"):
        jit.repair(space, np.ones(40, int))


def test_a_call_allocates_nothing():
    program = """
import numba, numpy as np, pexfast
from numba.core.runtime import rtsys
from pexfast import jit

@numba.njit
def loop(space, rows):
    for p in rows:
        jit.refine(space, p)

case = pexfast.load_case("gaing6")
for count in (1, 1, 1000):
    before = rtsys.get_allocation_stats().alloc if loop.signatures else 0
    loop(jit.workspace(case), np.ones((count, 6)))
    print(rtsys.get_allocation_stats().alloc - before)
"""
    _, one_row, many_rows = processes.run("-c", program, NUMBA_NRT_STATS=1)[0].split()
    assert one_row == many_rows
