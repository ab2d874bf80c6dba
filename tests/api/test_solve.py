import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from pexfast import Case, load_case, refine, solve
from pexfast._runtime import trees
from pexfast._solvers.period import optimum

from ..support.fleets import hard_fleet, random_fleet
from ..support.oracle import Oracle
from ..support.systems import two_units, uniform


def equal_incremental_cost(data, oracle):
    low, high = -1e3, 1e3
    for _ in range(100):
        price = (low + high) / 2
        p = np.clip((price - data["linear"]) / (2 * data["quadratic"]), oracle.lower, oracle.upper)
        low, high = (price, high) if p.sum() < data["demand"] else (low, price)
    return p


@given(st.integers(0, 2**32), st.integers(1, 20))
def test_lambda_matches_bisection(seed, n_units):
    data = random_fleet(seed, n_units, {"ramps", "fixed", "identical"})
    best = solve(Case(**data), method="lambda")
    assert best.optimal
    assert_allclose(best.power, equal_incremental_cost(data, Oracle(**data)), atol=1e-5)


def test_lambda_is_right_when_units_break_both_limits():
    """Fixing both offenders at once would hold the second unit at 40 MW."""
    case = Case(pmin=[0, 40, 0], pmax=[10, 200, 200], quadratic=[0.001, 0.01, 0.01], linear=1, constant=0, demand=130)
    assert_allclose(solve(case, method="lambda").power, [10, 60, 60])


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"valve_amplitude": [0, 5], "valve_frequency": 0.1}, "unit 2 has valve points"),
        ({"quadratic": [-0.01, 0.01]}, "unit 1 has a negative quadratic"),
        ({"zones": [[(30, 40)], None]}, "unit 1 has a prohibited zone"),
        ({"losses": [[0, 1e-4], [1e-4, 0]]}, "not positive semidefinite"),
    ],
)
def test_lambda_refuses_a_case_that_is_not_convex(changes, cause):
    with pytest.raises(ValueError, match=cause):
        solve(Case(**two_units(**changes)), method="lambda")


def test_at_the_time_limit_the_gap_is_true():
    data = hard_fleet()
    case = Case(**data)
    best = solve(case, time_limit=0.05)
    assert not best.optimal
    assert Oracle(**data).feasible(best.power)
    assert best.gap == pytest.approx((best.cost - best.lower_bound) / best.cost)
    assert best.lower_bound < refine(case, uniform(case, 20), "deep").cost.min()


def test_a_full_pool_of_nodes_still_proves_the_optimum(monkeypatch):
    monkeypatch.setattr(optimum, "_FIRST_NODES", 512)
    monkeypatch.setattr(trees, "_MOST_NODES", 512)
    monkeypatch.setattr(trees, "_DIVE_SHARE", 0.97)
    best = solve(load_case("sinha40"))
    assert best.optimal
    assert best.cost == pytest.approx(121412.53552, abs=0.001)


def test_a_loose_gap_is_honoured(sinha40):
    best = solve(sinha40, gap=1e-2)
    assert best.optimal
    assert best.lower_bound <= 121412.53552 <= best.cost + 1e-5 <= 1.0102 * best.lower_bound


def test_demands_keep_their_shape(walters3):
    best = solve(walters3, [[300, 850], [1200, 250]])
    assert best.power.shape == (2, 2, 3)
    assert_allclose(best.power.sum(axis=-1), [[300, 850], [1200, 250]])
    assert solve(walters3, []).power.shape == (0, 3)
