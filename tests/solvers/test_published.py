"""Figures from the literature."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pexfast import load_case, refine, solve

from ..support.systems import OPTIMA, column, oracle_of, outputs, rows, uniform

TABLE_1 = rows("chiang10_table1")
REPLICATED = [
    ("sinha40", 2, 242794.7295),
    ("sinha40", 3, 364178.7555),
    ("sinha40", 10, 1213895.5459),
    ("chiang10", 16, 9981.225),
    ("chiang10", 64, 39924.900),
]


def test_published_outputs_give_their_costs(sinha40):
    assert_allclose(load_case("chiang10").cost(outputs(TABLE_1)), column(TABLE_1, "cost_after"), atol=0.01, rtol=0)
    published = rows("sinha40_published")
    assert_allclose(sinha40.cost(outputs(published)), column(published, "reported_cost"), atol=0.02, rtol=0)


@pytest.mark.parametrize("start", rows("chiang10_starts"), ids=lambda row: row["source"])
def test_paper_reproduces_table_1(start):
    printed = next(row for row in TABLE_1 if row["source"] == start["source"])
    result = refine(load_case("chiang10"), outputs([start])[0], "paper", float(printed["demand"]))
    assert_allclose(result.power, outputs([printed])[0], atol=0.02, rtol=0)
    assert result.cost == pytest.approx(float(printed["cost_after"]), abs=0.05)


def test_local_beats_table_1_and_deep_reaches_the_optimum():
    case, demands = load_case("chiang10"), column(TABLE_1, "demand")
    assert (refine(case, outputs(TABLE_1), demand=demands).cost < column(TABLE_1, "cost_after")).all()
    optima = [OPTIMA["chiang10"][demand] for demand in demands]
    assert_allclose(refine(case, outputs(TABLE_1), "deep", demands).cost, optima, atol=0.005, rtol=0)


@pytest.mark.parametrize("name", OPTIMA)
def test_solve_proves_the_known_optima(name):
    demands, optima = np.array(list(OPTIMA[name].items())).T
    best = solve(load_case(name), demands)
    assert best.optimal.all()
    assert_allclose([best.cost, best.lower_bound], [optima, optima], atol=0.001, rtol=1e-9)
    assert_allclose(oracle_of(name).cost(best.power), optima, atol=0.001, rtol=0)
    assert oracle_of(name).feasible(best.power, demands).all()


@pytest.mark.parametrize(("name", "copies", "optimum"), REPLICATED)
def test_solve_proves_the_replicated_optima(name, copies, optimum):
    best = solve(load_case(name).replicate(copies))
    assert best.optimal
    assert best.cost == pytest.approx(optimum, abs=0.001)


@pytest.mark.parametrize("name", OPTIMA)
def test_deep_comes_within_a_hundredth_of_a_percent(name):
    case = load_case(name)
    assert refine(case, uniform(case, 1000), "deep").cost.mean() <= 1.0001 * OPTIMA[name][case.demand]
