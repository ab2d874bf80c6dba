"""Cost, loss and incremental cost against plain formulas."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pexfast import Case, load_case, solve

from ..support.oracle import Oracle
from ..support.systems import OPTIMA, keywords, oracle_of, two_units, uniform


@pytest.mark.parametrize("name", OPTIMA)
def test_bundled_systems_match_the_plain_formulas(name):
    case, oracle = load_case(name), oracle_of(name)
    p = uniform(case, 200) * np.linspace(0.5, 1.5, 200)[:, None]  # also beyond the limits
    assert case.demand == oracle.demand
    assert_array_equal([case.lower, case.upper], [oracle.lower, oracle.upper])
    assert_allclose(case.cost(p), oracle.cost(p), rtol=1e-12)
    assert_allclose(case.loss(p), oracle.loss(p), rtol=1e-12)
    slopes = [[oracle.slope(i, output) for i, output in enumerate(row)] for row in p[::20]]
    assert_allclose(case.incremental_cost(p[::20]), slopes, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("count", [1, 2, 3, 4, 5, 63, 64, 65, 1000])
def test_a_cost_has_the_same_bits_alone_as_in_a_batch(count):
    case = load_case("chiang10")
    p = uniform(case, count)
    assert_array_equal(case.cost(p), [case.cost(row) for row in p])


def test_the_valve_origin_changes_only_later_fuels():
    data = keywords("chiang10") | {"valve_origin": "unit"}
    case, usual = Case(**data), load_case("chiang10")
    p = uniform(case, 50)
    assert_allclose(case.cost(p), Oracle(**data).cost(p), rtol=1e-12)
    assert (case.cost(p) != usual.cost(p)).all()
    assert case.cost(case.lower + 1) == usual.cost(case.lower + 1)


def test_the_slopes_differ_on_a_valve_point(walters3):
    p = [100 + np.pi / 0.0315, 150, 100]
    left, right = walters3.incremental_cost(p, "left"), walters3.incremental_cost(p, side="right")
    assert_allclose(right - left, [2 * 300 * 0.0315, 0, 0], atol=1e-9)


@pytest.mark.parametrize(("constants", "expected"), [([0, 100], 50), ([100, 0], 150)])
def test_the_cheaper_fuel_counts_on_a_boundary(constants, expected):
    case = Case(unit=["A", "A"], pmin=[0, 50], pmax=[50, 90], quadratic=0, linear=[1, 3], constant=constants, demand=50)
    assert case.cost([50]) == expected
    assert [case.incremental_cost([50], side)[0] for side in ("left", "right")] == [1, 3]


def test_ramps_narrow_the_limits_but_leave_the_valve_origin():
    valves = two_units(valve_amplitude=[30, 40], valve_frequency=[0.1, 0.2])
    ramped = Case(**valves, previous=[50, None], ramp_up=[5, None], ramp_down=[15, None])
    assert_array_equal([ramped.lower, ramped.upper], [[35, 20], [55, 200]])
    assert ramped.cost([42, 108]) == Case(**valves).cost([42, 108])


def test_per_unit_losses_are_rescaled():
    matrix, linear = np.array([[0.01, 0.004], [0.002, 0.02]]), np.array([0.001, -0.002])
    case, p = Case(**two_units(losses={"B": matrix, "B0": linear, "B00": 0.003, "base": 100})), np.array([0.6, 0.9])
    assert case.loss(100 * p) == pytest.approx(100 * (p @ matrix @ p + linear @ p + 0.003))


def test_a_case_is_immutable_and_picklable():
    case = load_case("gaing6")
    with pytest.raises(AttributeError):
        case.demand = 1
    with pytest.raises(ValueError, match="read-only"):
        case.lower[0] = 0
    assert solve(pickle.loads(pickle.dumps(case))).cost == solve(case).cost


def test_a_case_keeps_no_reference_to_its_arguments():
    linear = np.array([2.0, 1.0])
    case = Case(**two_units(linear=linear))
    linear[:] = 0
    assert case.cost([10, 20]) == pytest.approx(1 + 20 + 5 + 8 + 20 + 7)


def test_replicas_add_up():
    case = load_case("gaing6")
    p, tripled = uniform(case, 3), case.replicate(3)
    assert (tripled.n_units, tripled.demand) == (18, 3 * 1263)
    assert tripled.cost(p.ravel()) == pytest.approx(case.cost(p).sum())
    assert tripled.loss(p.ravel()) == pytest.approx(case.loss(p).sum())


@pytest.mark.parametrize("listed", ["pmin", "pmax", "quadratic", "linear", "constant", "unit", "ramp_up", "zones"])
def test_one_number_serves_all_rows_whichever_argument_is_a_list(listed):
    data = {"pmin": 0, "pmax": 400, "quadratic": 0.01, "linear": 8, "constant": 100, "ramp_up": 10}
    lists = {name: [value] * 3 for name, value in data.items()} | {"unit": list("abc"), "zones": [None] * 3}
    case = Case(**data | {listed: lists[listed]}, demand=600)
    assert case.upper.tolist() == [400] * 3
    assert case.cost([200, 200, 200]) == pytest.approx(3 * (400 + 1600 + 100))
