import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from pexfast import Case, InfeasibleError, load_case, refine, repair, solve

from ..support.fleets import random_fleet
from ..support.oracle import Oracle
from ..support.systems import METHODS, OPTIMA, keywords, two_units, uniform


def slow_start(case):
    """Most need only one iteration of `local`."""
    starts = uniform(case, 50)
    return starts[refine(case, starts).iterations.argmax()]


def assert_same_moves(data, **options):
    case = Case(**data)
    start = repair(case, uniform(case, 1)[0])
    power, costs = Oracle(**data).paper(start, **options)
    result = refine(case, start, "paper", history=True, **options)
    assert_allclose(result.history, costs, rtol=1e-11)
    assert_allclose(result.power, power, atol=1e-8, rtol=0)
    in_bursts = refine(case, start, "paper", **options)
    assert (in_bursts.power.tolist(), in_bursts.iterations) == (result.power.tolist(), result.iterations)


@pytest.mark.parametrize("name", ["walters3", "gaing6", "chiang10", "sinha13", "gaing15", "sinha40"])
def test_paper_makes_the_moves_of_the_plain_loop(name):
    assert_same_moves(keywords(name))


@settings(max_examples=25)
@given(st.integers(0, 2**32), st.sets(st.sampled_from(["valves", "fuels", "zones", "ramps", "losses", "fixed"])))
def test_paper_makes_them_on_random_fleets_with_other_options(seed, features):
    assert_same_moves(random_fleet(seed, 5, features), step=3.0, shrink=0.3, tolerance=0.01)


def test_paper_gives_ties_to_the_lowest_index():
    case = Case(pmin=[0] * 4, pmax=10, quadratic=0, linear=[1, 1, 2, 2], constant=0, demand=20)
    assert_array_equal(refine(case, [5, 5, 5, 5], "paper", max_iterations=1).power, [5.5, 5, 4.5, 5])


@pytest.mark.parametrize("name", ["walters3", "gaing6", "chiang10", "sinha13loss", "sinha40"])
@pytest.mark.parametrize("options", [{}, {"max_iterations": 40}, {"max_iterations": 0}, {"step": 1e-4}])
def test_paper_gives_a_batch_what_it_gives_each_row_alone(name, options):
    case = load_case(name)
    starts, demands = uniform(case, 70), case.demand * np.linspace(0.95, 1, 70)
    together = refine(case, starts, "paper", demands, **options)
    alone = [refine(case, start, "paper", demand, **options) for start, demand in zip(starts, demands, strict=True)]
    for field in ("power", "cost", "initial_cost", "iterations", "converged", "repaired"):
        assert_array_equal(getattr(together, field), [getattr(each, field) for each in alone])


def test_paper_in_place_stops_at_a_row_that_fails_and_leaves_no_gap():
    case = Case(**two_units(pmax=[100, 30], zones=[[(30, 80)], None], demand=45))
    starts, demands = uniform(case, 100), np.where(np.arange(100) == 61, 80.0, 45.0)
    expected = np.vstack([refine(case, starts[:61], "paper").power, starts[61:]])
    with pytest.raises(InfeasibleError, match="row 61"):
        refine(case, starts, "paper", demands, threads=1, out=starts)
    assert all((starts[row] == (expected[row], uniform(case, 100)[row])).all(axis=1).any() for row in range(100))
    assert_array_equal(starts[61:], expected[61:])


@pytest.mark.parametrize("name", OPTIMA)
def test_local_leaves_its_own_minima_where_they_are(name):
    case = load_case(name)
    first = refine(case, uniform(case, 200))
    assert_allclose(refine(case, first.power).power, first.power, atol=1e-3, rtol=0)


@pytest.mark.parametrize("name", ["walters3", "chiang10", "sinha13", "sinha40", "park140"])
def test_local_takes_a_start_near_the_optimum_to_the_optimum(name):
    case = load_case(name)
    best, noise = solve(case), np.random.default_rng(0).normal(size=(100, case.n_units))
    assert_allclose(refine(case, best.power + 0.01 * noise * (case.upper - case.lower)).cost, best.cost, rtol=1e-7)


@pytest.mark.parametrize(("name", "of_slsqp"), [("walters3", 1.304), ("chiang10", 6.092), ("sinha40", 2.725)])
def test_local_ends_no_higher_than_slsqp(name, of_slsqp):
    case = load_case(name)
    assert 100 * (refine(case, uniform(case, 5000)).cost.mean() / solve(case).cost - 1) < of_slsqp + 0.1


@pytest.mark.parametrize(("name", "least"), [("chiang10", 100), ("sinha13", 200), ("sinha40", 600)])
def test_local_keeps_a_population_diverse(name, least):
    case = load_case(name)
    assert len(np.unique(refine(case, uniform(case, 1000)).cost.round(3))) > least


@pytest.mark.parametrize("name", ["walters3", "chiang10", "sinha13", "sinha13loss", "india19", "sinha40"])
def test_deep_is_near_the_optimum_at_any_demand(name):
    case = load_case(name)
    demands = np.linspace(1.1 * case.lower.sum(), 0.9 * case.upper.sum(), 200)
    assert (refine(case, uniform(case, 200), "deep", demands).cost / solve(case, demands).cost).max() < 1.0002


@given(st.integers(0, 2**32), st.integers(2, 8), st.sets(st.sampled_from(["fuels", "zones", "losses", "identical"])))
def test_deep_is_near_the_optimum_on_random_fleets(seed, size, features):
    case = Case(**random_fleet(seed, size, {"valves", *features}))
    assert refine(case, uniform(case, 5), "deep").cost.max() < 1.001 * solve(case).cost


@pytest.mark.parametrize("name", ["sinha40", "basu10"])
def test_one_dispatch_gets_the_same_in_any_container(name):
    case = load_case(name)
    start = uniform(case, 1)[0]
    batch, results = (
        refine(case, start[None]),
        [refine(case, each) for each in (start, start.tolist(), start.repeat(2)[::2])],
    )
    for result in results:
        assert_array_equal(result.power, batch.power[0])
        assert (result.cost, result.iterations) == (batch.cost[0], batch.iterations[0])
        assert result.emission == (None if batch.emission is None else batch.emission[0])
    assert_array_equal(start, uniform(case, 1)[0])


def test_local_leaves_the_saddle_of_identical_units():
    case = Case(
        pmin=[0, 0],
        pmax=100,
        quadratic=0.001,
        linear=8,
        constant=0,
        valve_amplitude=100,
        valve_frequency=np.pi / 100,
        demand=100,
    )
    assert sorted(refine(case, [50, 50]).power) == pytest.approx([0, 100])


@pytest.mark.parametrize("method", METHODS)
def test_every_method_finds_a_convex_optimum(method):
    assert_allclose(refine(Case(**two_units()), [20, 130], method).power, [250 / 3, 200 / 3], atol=0.01)


@pytest.mark.parametrize("method", METHODS)
def test_history_falls_from_the_initial_cost_to_the_final_one(sinha40, method):
    result = refine(sinha40, slow_start(sinha40), method, history=True)
    assert len(result.history) == result.iterations + 1 > 2
    assert (result.history[0], result.history[-1]) == (result.initial_cost, result.cost)
    assert np.diff(result.history).max() < 1e-7


@pytest.mark.parametrize("method", METHODS)
def test_the_iteration_limit_is_reported(sinha40, method):
    start = slow_start(sinha40)
    stopped, whole = refine(sinha40, start, method, max_iterations=1), refine(sinha40, start, method)
    assert (stopped.iterations, stopped.converged, whole.converged) == (1, False, True)
    assert whole.cost < stopped.cost <= stopped.initial_cost


@pytest.mark.parametrize("method", METHODS)
def test_threads_change_nothing(sinha40, method):
    starts = uniform(sinha40, 30_000 if method == "local" else 600)
    demands = np.linspace(9000, 11000, len(starts))
    alone, shared = (refine(sinha40, starts, method, demands, threads) for threads in (1, 5))
    assert_array_equal(alone.power, shared.power)
    assert_array_equal(alone.iterations, shared.iterations)
    assert_allclose(shared.power.sum(axis=1), demands, atol=1e-6, rtol=0)


def test_only_infeasible_starts_count_as_repaired(walters3):
    result = refine(walters3, [[400, 300, 150], [400, 300, 151], [610, 140, 100]])
    assert result.repaired.tolist() == [False, True, True]
    assert result.initial_cost[0] == walters3.cost([400, 300, 150])
    assert_array_equal(result.saving, result.initial_cost - result.cost)


def test_out_receives_the_result_and_may_be_the_input(sinha40):
    starts = uniform(sinha40, 20)
    expected, out = refine(sinha40, starts).power, np.empty((20, 40))
    assert refine(sinha40, starts, out=out).power is out
    assert_array_equal(starts, uniform(sinha40, 20))
    refine(sinha40, starts, out=starts)
    assert_array_equal([out, starts], [expected, expected])
    costs = np.empty(20)
    assert sinha40.cost(starts, out=costs) is costs


def test_a_refused_batch_is_not_half_overwritten(sinha40):
    starts = uniform(sinha40, 20)
    starts[-1, 0] = np.nan
    with pytest.raises(ValueError, match="row 19"):
        refine(sinha40, starts, out=starts)
    assert_array_equal(starts[:-1], uniform(sinha40, 19))


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_no_copy_of_the_batch_is_made(sinha40, dtype):
    starts = uniform(sinha40, 50_000).astype(dtype)
    refine(sinha40, starts, threads=2)
    tracemalloc.start()
    result = refine(sinha40, starts, threads=2)
    held, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak - held < result.power.nbytes / 20


def test_results_print_a_summary():
    case = load_case("gaing6")
    assert "Refined 7 dispatches of 6 units" in str(refine(case, uniform(case, 7)))
    assert "15,449.8995" in str(solve(case))
