"""What must hold on any fleet with emissions, against the oracle and a grid."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from pexfast import Case, DynamicCase, front, refine, repair, solve

from ..support.days import DayOracle, days, random_day, uniform_schedules
from ..support.fleets import FEATURES, emitting_fleets, wild_starts, with_emissions
from ..support.oracle import Oracle
from ..support.systems import METHODS, uniform

prices = st.sampled_from([0.0, 0.05, 1.0, 30.0, np.inf])


def noise(values):
    return 1e-7 + 2e-9 * abs(values)


@given(emitting_fleets())
def test_the_emission_matches_the_oracle(data):
    oracle = Oracle(**data)
    p = uniform(oracle, 40) * 1.2
    assert_allclose(Case(**data).emission(p), oracle.emission(p), rtol=1e-12, atol=1e-9)


@given(emitting_fleets(), prices)
def test_a_price_never_raises_the_objective(data, price):
    case, oracle = Case(**data), Oracle(**data)
    starts = repair(case, wild_starts(oracle, 3))
    before, bound = case.emission(starts), solve(case, emission_price=price, time_limit=1).lower_bound
    before = before if price == np.inf else case.cost(starts) + price * before
    for method in METHODS:
        result = refine(case, starts, method, emission_price=price)
        assert oracle.feasible(result.power).all() and result.converged.all()
        assert_array_equal([result.cost, result.emission], [case.cost(result.power), case.emission(result.power)])
        assert (bound - noise(bound) <= result.objective).all() and (result.objective <= before + noise(before)).all()


@settings(max_examples=40)
@given(emitting_fleets(5), st.sampled_from([0.05, 1.0, 30.0]))
def test_no_small_exchange_improves_on_local_with_a_price(data, price):
    oracle = Oracle(**data)
    p = refine(Case(**data), uniform(oracle, 1)[0], emission_price=price).power
    assert oracle.best_exchange(p, 1e-5, price) < 1e-9 * (1 + price) + 1e-14 * abs(oracle.objective(p, price))


@given(emitting_fleets())
def test_the_start_as_a_cap_worsens_neither(data):
    case, oracle = Case(**data), Oracle(**data)
    starts = repair(case, wild_starts(oracle, 3))
    local, deep = (refine(case, starts, method, emission_cap="start") for method in ("local", "deep"))
    for result in (local, deep):
        assert oracle.feasible(result.power).all() and result.converged.all()
        assert (result.emission <= case.emission(starts)).all() and (result.cost <= case.cost(starts)).all()
    assert (deep.cost <= local.cost + 1e-14 * abs(local.cost)).all()


@given(emitting_fleets())
def test_a_row_does_not_depend_on_its_neighbours(data):
    case, starts = Case(**data), wild_starts(Oracle(**data), 2)
    ends = solve(case, emission_price=[np.inf, 0], time_limit=1).emission
    goals = {"emission_price": np.resize([0, 3, np.inf], len(starts)), "emission_cap": np.linspace(*ends, len(starts))}
    for name, values in goals.items():
        for method in ("local", "deep"):
            forward, back = (refine(case, starts[::way], method, **{name: values[::way]}) for way in (1, -1))
            assert_array_equal(forward.power, back.power[::-1])
            assert name != "emission_cap" or (forward.emission <= values + noise(values)).all()


@given(emitting_fleets(3), prices)
def test_the_bound_with_a_price_stands_against_a_grid(data, price):
    best, oracle = solve(Case(**data), emission_price=price, time_limit=5), Oracle(**data)
    found = oracle.objective(oracle.dispatches(60), price).min(initial=np.inf)
    assert oracle.feasible(best.power) and best.optimal
    assert best.lower_bound <= best.objective <= found + 10 * noise(found)


@given(emitting_fleets(3))
def test_the_bound_under_every_cap_stands_against_a_grid(data):
    case, oracle = Case(**data), Oracle(**data)
    caps = np.linspace(*solve(case, emission_price=[np.inf, 0]).emission, 9)
    best, grid = solve(case, emission_cap=caps, time_limit=2), oracle.dispatches(70)
    found = np.where(oracle.emission(grid) <= caps[:, None] - noise(caps[:, None]), oracle.cost(grid), np.inf)
    assert oracle.feasible(best.power).all() and (best.emission <= caps + noise(caps)).all()
    assert (best.lower_bound <= best.cost).all() and (
        best.cost <= found.min(axis=1, initial=np.inf) + 10 * noise(best.cost)
    ).all()
    assert best.optimal[1:].all()


@settings(max_examples=50)
@given(emitting_fleets(6))
def test_no_refinement_beats_the_front(data):
    case = Case(**data)
    found, refined = front(case, 12, time_limit=10), refine(case, uniform(case, 30), "deep", emission_cap="start")
    assert Oracle(**data).feasible(found.power).all()
    assert (np.diff(found.cost) > 0).all() and (np.diff(found.emission) < 0).all()
    as_clean = refined.emission[:, None] <= found.emission - noise(found.emission)
    assert not (as_clean & (refined.cost[:, None] < found.lower_bound - noise(found.cost))).any()


@settings(max_examples=25)
@given(days(2, 3, least_units=2), st.integers(0, 2**32), st.sampled_from([0.3, np.inf]))
def test_schedules_stand_against_a_grid(drawn, seed, price):
    data, demand = with_emissions(drawn[0], seed), drawn[1]
    day, oracle = DynamicCase(Case(**data), demand), DayOracle(data, demand)
    best = solve(day, emission_price=price, gap=1e-5, time_limit=0.3)
    found = oracle.brute_force(40, lambda p: oracle.later.objective(p, price))
    assert oracle.feasible(best.power) and best.lower_bound <= found + 10 * noise(found)
    starts = repair(day, uniform_schedules(day, 3))
    refined = refine(day, starts, emission_cap="start")
    assert oracle.feasible(refined.power).all()
    assert (refined.emission <= day.emission(starts)).all() and (refined.cost <= day.cost(starts)).all()
    capped = solve(day, emission_cap=refined.emission, gap=1e-5, time_limit=0.3)
    assert oracle.feasible(capped.power).all() and (capped.emission <= refined.emission + noise(refined.emission)).all()
    assert (capped.lower_bound <= refined.cost + 1e-4).all()


@pytest.mark.parametrize("seed", [11, 24, 33, 78, 80])  # days with such gaps
def test_branching_closes_the_gaps_where_no_price_reaches_the_front(seed):
    rng = np.random.default_rng(seed)
    data, demand = random_day(seed, 2, 2, {each for each in FEATURES if rng.random() < 0.5}, False)
    data = with_emissions(data, seed)
    day, oracle = DynamicCase(Case(**data), demand), DayOracle(data, demand)
    grid = oracle.grid_schedules(150)
    grid = grid[oracle.feasible(grid)]
    cost, emission = oracle.cost(grid), oracle.later.emission(grid).sum(axis=1)
    caps = np.linspace(emission.min(), emission[cost.argmin()], 6)[1:-1] + noise(emission.min())
    best = solve(day, emission_cap=caps, gap=1e-4)
    least = np.array([cost[emission <= cap].min() for cap in caps])
    assert oracle.feasible(best.power).all() and best.optimal.all()
    assert (best.lower_bound <= least + noise(least)).all()
