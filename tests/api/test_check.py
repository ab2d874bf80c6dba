import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal

from pexfast import Case, Violation, check, repair

from ..support.fleets import fleets
from ..support.oracle import Oracle
from ..support.systems import two_units, uniform


@pytest.fixture(scope="module")
def case():
    limits = {"previous": [None, 100], "ramp_up": [None, 30], "ramp_down": [None, 40], "zones": [[(40, 60)], None]}
    return Case(**two_units(unit=["A", "B"], **limits))


def test_each_breach_is_named_with_its_size(case):
    audit = check(case, [[30, 120], [8, 142], [57, 93], [101, 49], [40, 111]])
    assert audit.feasible.tolist() == [True, False, False, False, False]
    assert audit.mismatch.tolist() == [0, 0, 0, 0, 1]
    assert audit.violations == [
        Violation(1, "A", "pmin", 2, 10),
        Violation(1, "B", "ramp_up", 12, 130),
        Violation(2, "A", "zone", 3, 60),
        Violation(3, "A", "pmax", 1, 100),
        Violation(3, "B", "ramp_down", 11, 60),
    ]
    assert "row 1: unit A is 2 MW below pmin 10 MW" in str(audit)


def test_the_tolerance_covers_balance_and_limits(case):
    rounded = [40.0004, 110.0004]
    assert check(case, rounded).feasible is False
    assert check(case, rounded, tolerance=0.001).feasible is True


def test_an_unreachable_demand_is_a_finding_rather_than_an_error(case):
    assert check(case, [30, 120], demand=1000).mismatch == -850


@given(fleets())
def test_it_agrees_with_the_oracle(data):
    case, oracle = Case(**data), Oracle(**data)
    p = np.vstack([uniform(case, 5) * 1.1, repair(case, uniform(case, 5))])
    audit = check(case, p)
    assert_array_equal(audit.feasible, oracle.feasible(p))
    assert_allclose(audit.mismatch, oracle.delivered(p) - oracle.demand, atol=1e-9)
    assert {each.row for each in audit.violations} == set(np.flatnonzero(~oracle.allowed(p)))
