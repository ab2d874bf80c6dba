"""One period: its marginal cost, the tolerance of a cap, and batches of demands."""

import json
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pexfast import Case, DynamicCase, check, load_case, plot, refine, solve

from ..support.systems import two_units

ON_THE_CAP = {
    "unit": ["u0", "u0", "u1", "u1", "u1", "u2", "u3", "u3", "u3"],
    "pmin": [70.0, 95.0, 55.0, 135.0, 170.0, 55.0, 50.0, 70.0, 75.0],
    "pmax": [95.0, 115.0, 135.0, 170.0, 235.0, 205.0, 70.0, 75.0, 80.0],
    "quadratic": [0.0087, 0.0257, 0.0, 0.0033, 0.0007, 0.0196, 0.0091, 0.0002, 0.0047],
    "linear": [10.54, 5.6, 10.88, 9.87, 5.07, 10.68, 5.4, 8.13, 10.71],
    "constant": [54, 3, 143, 36, 122, 199, 50, 169, 86],
    "valve_amplitude": [87, 0, 115, 6, 15, 107, 90, 0, 98],
    "valve_frequency": [0.055, 0.197, 0.15, 0.128, 0.131, 0.133, 0.17, 0.074, 0.114],
    "emission_quadratic": [0.0044, 0.0094, 0.0017, 0.007, 0.0019, 0.009, 0.0065, 0.0009, 0.0032],
    "emission_linear": [0.87, 1.45, -0.77, -0.59, 1.1, -0.69, 1.47, 0.54, 1.07],
    "emission_constant": [35, 14, 40, 12, 41, 20, 10, 38, 1],
    "valve_origin": "unit",
    "demand": 345.0,
}
CONCAVE = {
    "unit": ["u0", "u1"],
    "pmin": [21.303, 21.303],
    "pmax": [220.314, 220.314],
    "quadratic": [-0.0102, -0.0102],
    "linear": [9.57, 9.57],
    "constant": [-65, -65],
    "emission_quadratic": [-0.0043, -0.0043],
    "emission_linear": [0.18, 0.18],
    "emission_constant": [41, 41],
    "emission_amplitude": [0.35, 0.35],
    "emission_rate": [-0.0026, -0.0026],
    "valve_origin": "unit",
    "losses": [[[3.7e-06, 1.24e-05], [1.24e-05, 4.7e-05]], [-0.0087, -0.0163], 0.43],
    "demand": 159.0163314211677,
}


def test_the_marginal_cost_by_hand():
    case = Case(**two_units())
    assert_allclose(solve(case, [150, 30, 250, 300]).marginal_cost, [11 / 3, 1.8, 7, np.nan])
    steps = Case(pmin=0, pmax=[100.1, 50], quadratic=0, linear=[10, 30], constant=0, demand=100.1)
    assert solve(steps).marginal_cost == 30


@pytest.mark.parametrize(
    ("name", "goal"),
    [("gaing6", {}), ("ieee118_54", {}), ("basu10", {"emission_price": 20}), ("basu10", {"emission_cap": 4100})],
)
def test_the_marginal_cost_is_the_slope_of_the_optimum(name, goal):
    case = load_case(name)
    best = solve(case, [case.demand, case.demand + 0.01], gap=1e-12, **goal)
    assert best.marginal_cost[0] == pytest.approx(np.diff(best.objective)[0] / 0.01, rel=1e-3)


@pytest.mark.parametrize("shortfall", [0, 5e-10])
def test_a_cap_has_one_tolerance(shortfall):
    case = Case(**ON_THE_CAP)
    cheapest = [70, 170, 55, 50]
    cap = 509.395 * (1 - shortfall)
    assert check(case, cheapest, emission_cap=cap).feasible
    day = DynamicCase(case, [345, 345])
    costs = [solve(case, emission_cap=cap).cost, refine(case, cheapest, emission_cap=cap).cost]
    costs.append(solve(day, emission_cap=2 * cap, time_limit=0.3).cost / 2)
    costs.append(refine(day, [cheapest] * 2, emission_cap=2 * cap).cost / 2)
    assert costs == pytest.approx([3035.99] * 4, abs=0.01)
    assert check(case, solve(case, emission_cap=509.39).power, emission_cap=509.39).feasible


def test_a_price_of_zero_does_not_hide_the_losses():
    assert solve(Case(**CONCAVE), emission_price=1.740803913983706).optimal


@pytest.mark.parametrize("name", ["ieee118_54", "sinha13", "gaing15"])
def test_a_demand_gets_the_same_answer_alone_and_in_any_batch(name):
    case = load_case(name)
    demands = case.demand * np.linspace(0.85, 1.05, 200)
    batch = solve(case, demands, threads=2)
    assert batch.optimal.all() and check(case, batch.power, demands).feasible.all()
    assert_array_equal(solve(case, demands[::-1], threads=1).power[::-1], batch.power)
    alone = solve(case, demands[77])
    assert (alone.cost, alone.marginal_cost) == (batch.cost[77], batch.marginal_cost[77])


def test_the_command_prints_and_saves_it(command):
    printed = command("solve gaing6")[0]
    assert all(word in printed for word in ("marginal", "loss         12.95", "incremental cost", "%"))
    rows = json.loads(command("solve gaing6 --profile 1263 1200 --json --plot day.png")[0])["dispatches"]
    assert [13 < row["marginal_cost"] < 14 for row in rows] == [True, True]
    assert math.isnan(solve(Case(**two_units(demand=300))).marginal_cost)


def test_the_plot_draws_it():
    day = DynamicCase(Case(**two_units(ramp_up=10)), [100, 115])
    best = solve(day)
    second = plot.schedule(day, best.power, marginal_cost=best.marginal_cost).figure.axes[1]
    assert_array_equal(second.patches[0].get_data().values, best.marginal_cost)
