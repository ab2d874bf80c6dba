"""What must hold on any fleet. test_targets.py runs this again with bounds checks, and for a plain processor."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from pexfast import Case, check, refine, repair, solve

from ..support.fleets import fleets, wild_starts
from ..support.oracle import Oracle
from ..support.systems import METHODS, OPTIMA, keywords, uniform


def assert_refinements_hold(data, methods=METHODS):
    case, oracle = Case(**data), Oracle(**data)
    starts = wild_starts(oracle)
    repaired = repair(case, starts)
    assert oracle.feasible(repaired).all()
    results = {method: refine(case, starts, method) for method in methods}
    for result in results.values():
        assert oracle.feasible(result.power).all()
        assert_allclose(result.cost, oracle.cost(result.power), rtol=1e-11, atol=1e-9)
        assert_array_equal(result.initial_cost, case.cost(repaired))
        assert (result.cost <= result.initial_cost).all()
        assert result.converged.all()
    assert (results["deep"].cost <= results["local"].cost).all()
    return oracle, results["local"].power


@given(fleets())
def test_results_are_feasible_and_never_dearer(data):
    assert_refinements_hold(data)


@settings(max_examples=60)
@given(fleets(6))
def test_no_small_exchange_improves_on_local(data):
    oracle, minima = assert_refinements_hold(data, ("local", "deep"))
    assert max(oracle.best_exchange(p, 1e-5) for p in minima[[0, 6, -1]]) < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("name", OPTIMA)
def test_the_same_holds_on_the_bundled_systems(name):
    oracle, minima = assert_refinements_hold(keywords(name))
    assert oracle.best_exchange(minima[0], 1e-5) < 1e-9


@given(fleets())
def test_cost_and_loss_match_the_oracle(data):
    case, oracle = Case(**data), Oracle(**data)
    edges = [[np.resize(oracle.edges(i), 8)[k] for i in range(oracle.n)] for k in range(8)]
    p = np.vstack([uniform(oracle, 70) * 1.2, edges])
    assert_allclose(case.cost(p), oracle.cost(p), rtol=1e-12, atol=1e-9)
    assert_allclose(case.loss(p), oracle.loss(p), rtol=1e-12, atol=1e-12)
    assert_allclose(case.incremental_cost(p[0]), [oracle.slope(i, p[0, i]) for i in range(oracle.n)], atol=1e-9)


@given(fleets())
def test_a_row_does_not_depend_on_its_neighbours(data):
    case = Case(**data)
    starts = wild_starts(Oracle(**data))
    for method in METHODS:
        assert_array_equal(refine(case, starts, method).power, refine(case, starts[::-1], method).power[::-1])


@given(fleets(3))
def test_the_bound_and_the_optimum_stand_against_brute_force(data):
    best, oracle = solve(Case(**data), time_limit=5), Oracle(**data)
    found = oracle.brute_force(60)
    assert oracle.feasible(best.power)
    assert best.optimal
    assert best.lower_bound <= best.cost <= found + 1e-6 + 2e-9 * abs(best.cost)


@given(fleets())
def test_no_refinement_beats_the_bound(data):
    case = Case(**data)
    best, starts = solve(case, time_limit=1), uniform(case, 30)
    lowest = min(refine(case, starts, method).cost.min() for method in ("local", "deep"))
    assert best.lower_bound <= lowest + 1e-7
    assert not best.optimal or best.cost <= lowest + 1e-7 + 1e-9 * abs(lowest)


@given(
    fleets(),
    st.integers(-30, 30),
    st.integers(-4, 4),
    st.sampled_from(["quadratic", "linear", "valve_amplitude"]),
    st.integers(-200, 15),
)
def test_extreme_coefficients_neither_hang_nor_break_feasibility(data, money, size, term, exponent):
    scale = 10.0**size
    powers = {"pmin": 1, "pmax": 1, "quadratic": -2, "linear": -1, "valve_frequency": -1}
    data = data | {name: data[name] * scale**power for name, power in powers.items()}
    data |= {name: data[name] * 10.0**money for name in ("quadratic", "linear", "constant", "valve_amplitude")}
    data[term] = np.clip(data[term] * 10.0 ** (exponent * (np.arange(len(data[term])) % 2)), -1e49, 1e49)
    data |= {name: [value and value * scale for value in data[name]] for name in ("previous", "ramp_up", "ramp_down")}
    data |= {"zones": [None] * len(data["zones"]), "losses": None}
    oracle = Oracle(**data)
    case = Case(**data | {"demand": (0.7 * oracle.lower + 0.3 * oracle.upper).sum()})
    for method in METHODS:
        result = refine(case, wild_starts(oracle, 2), method, max_iterations=3000)
        assert check(case, result.power).feasible.all()
        assert (result.cost <= result.initial_cost).all()
    best = solve(case, time_limit=0.05)
    assert check(case, best.power).feasible
    assert best.lower_bound <= best.cost
