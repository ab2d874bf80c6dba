import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from pexfast import Case, InfeasibleError, load_case, repair, solve

from ..support.systems import OPTIMA, oracle_of, uniform


@pytest.mark.parametrize("name", OPTIMA)
def test_a_feasible_row_stays_and_a_small_mismatch_gets_a_small_move(name):
    case = load_case(name)
    feasible = repair(case, uniform(case, 50))
    assert_array_equal(repair(case, feasible), feasible)
    moved = repair(case, feasible, case.demand - 0.01)
    assert oracle_of(name).feasible(moved, case.demand - 0.01).all()
    assert abs(moved - feasible).sum(axis=1).max() < 0.012


def test_a_unit_in_a_zone_goes_to_the_nearer_edge():
    case = Case(pmin=[0, 0], pmax=100, quadratic=0, linear=1, constant=0, zones=[[(40, 60)], None], demand=100)
    assert repair(case, [[43, 60], [58, 40]]).tolist() == [[40, 60], [60, 40]]


@given(st.lists(st.integers(1, 60), min_size=1, max_size=8), st.data())
def test_it_meets_exactly_the_demands_that_can_be_met(sizes, data):
    """Units that are either off or at full output make this a subset sum."""
    case = Case(
        pmin=[0] * len(sizes),
        pmax=sizes,
        quadratic=0,
        linear=1,
        constant=0,
        zones=[[(0, size)] for size in sizes],
        demand=0,
    )
    attainable = set(map(sum, itertools.product(*((0, size) for size in sizes))))
    demand = data.draw(st.integers(0, sum(sizes)))
    start = uniform(case, 1)[0]
    if demand in attainable:
        fixed = repair(case, start, demand)
        assert fixed.sum() == demand
        assert ((fixed == 0) | (fixed == np.array(sizes))).all()
    else:
        for attempt in (lambda: repair(case, start, demand), lambda: solve(case, demand)):
            with pytest.raises(InfeasibleError, match="hole"):
                attempt()
