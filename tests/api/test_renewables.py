"""Wind, sun, storage and reserve: published figures, small cases worked by hand, and bad input."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import pexfast
from pexfast import Case, DynamicCase, InfeasibleError, Solar, Storage, Wind, check, front, refine, repair, solve

from ..support.days import uniform_schedules
from ..support.systems import METHODS, column, rows, uniform

COSTS = {"shortage_cost": 3, "surplus_cost": 1.5}
FARM = Wind(weibull_scale=9, weibull_shape=2, cut_in=3, rated_speed=16, cut_out=25, **COSTS)
ROOF = Solar(lognormal_mu=6, lognormal_sigma=0.6, standard_irradiance=800, knee_irradiance=120, **COSTS)
BATTERY = Storage(energy_max=100, energy_start=50, charge_efficiency=0.8, discharge_efficiency=0.5)


def town(**changes):
    table = {"unit": ["coal", "grid", "battery"], "pmin": [20, -50, -40], "pmax": [200, 50, 40], "linear": [30, 0, 0]}
    return Case(**table | {"quadratic": 0, "constant": 0, "demand": 100} | changes)


@pytest.mark.parametrize(
    ("units", "optimum"),
    [([], 647964.4601), (["wind"], 228701.9500), (["battery"], 645525.3251), (["wind", "battery"], 223360.0645)],
)
def test_soroudi4(units, optimum):
    table = [row for row in rows("soroudi4") if row["unit"] in ("1", "2", "3", "4", *units)]
    profile = rows("soroudi4_demand")
    series = {name: column(profile, name) for name in ("demand", "wind.pmax")[: 1 + ("wind" in units)]}
    day = pexfast.load_dynamic_case(table, series)
    best = solve(day)
    assert best.optimal and check(day, best.power).feasible
    assert best.cost == pytest.approx(optimum, abs=1e-3)
    assert_allclose(refine(day, uniform_schedules(day, 3)).cost, optimum, atol=1e-3, rtol=0)


def test_biswas3():
    case = pexfast.load_case("biswas3")
    best = solve(case)
    assert best.optimal and 762.8638 < best.cost <= 762.8640
    assert solve(case, emission_price=20).objective == pytest.approx(792.5343, abs=2e-4)
    for options in ({}, {"emission_price": 20}, {"emission_cap": 0.5}):
        found = refine(case, uniform(case, 20), "deep", **options)
        assert_allclose(found.objective, solve(case, **options).objective, rtol=2e-4)
        assert refine(case, found.power, **options).saving.max() < 1e-6


def _wind_cost(p, rating):
    def at_speed(speed):
        power = rating * np.clip((speed - 3) / 13, 0, 1) * (speed < 25)
        return (3 * max(p - power, 0) + 1.5 * max(power - p, 0)) * stats.weibull_min.pdf(speed, 2, scale=9)

    return integrate.quad(at_speed, 0, 70, points=[3, 3 + 13 * p / rating, 16, 25], epsabs=1e-9)[0]


def _solar_cost(p, rating):
    def at_log(level):
        power = rating * np.exp(level) / 800 * min(np.exp(level) / 120, 1)
        return (3 * max(p - power, 0) + 1.5 * max(power - p, 0)) * stats.norm.pdf(level, 6, 0.6)

    share = max(p / rating, 1e-3)
    kinks = np.log([120, 800 * share, (96000 * share) ** 0.5])
    return integrate.quad(at_log, 0, 12, points=kinks, epsabs=1e-9)[0]


@pytest.mark.parametrize(
    ("source", "exact", "rating"), [(FARM, _wind_cost, 75), (ROOF, _solar_cost, 50), (FARM, _wind_cost, 2000)]
)
def test_expected_costs_lie_just_below_the_integral(source, exact, rating):
    case = Case(
        unit=["own"], pmin=0, pmax=rating, quadratic=0, linear=0, constant=0, demand=1, uncertain={"own": source}
    )
    outputs = rating * np.append([0, 1], np.random.default_rng(0).random(10))
    error = [exact(p, rating) for p in outputs] - case.cost(outputs[:, None])
    assert error.min() >= 0 and error.max() < 1e-4


@pytest.mark.slow
def test_ded10_with_a_reserve_beats_the_published_cost():
    day = pexfast.load_dynamic_case("ded10")
    day = pexfast.load_dynamic_case("ded10", reserve=0.05 * day.demand)
    best = solve(day, gap=3.5e-4)
    assert best.cost <= 1016276 and check(day, best.power).feasible


def test_quarter_hours_scale_costs_ramps_and_levels():
    day = DynamicCase(town(ramp_up=[40, None, None]), [100, 130], hours=0.25, storage={"battery": BATTERY})
    p = [[80, 50, -30], [100, 20, 10]]
    assert day.cost(p) == 0.25 * 30 * 180
    assert day.energy([p]).tolist() == [[[56], [51]]]
    assert [(each.kind, each.amount) for each in check(day, p).violations] == [("ramp_up", 10)]
    assert_allclose(solve(DynamicCase(town(), [150], hours=0.25)).marginal_cost, 30)


def test_a_store_does_not_waste_energy_when_prices_are_negative():
    """Full at the start, it can only take what it has given: 16 MW given make room for 40 MW taken."""
    full = replace(BATTERY, energy_start=100)
    case = town(pmin=[0, 0, -40], pmax=[0, 200, 40])
    day = DynamicCase(case, [100, 100], linear={"grid": [-10, -10]}, storage={"battery": full})
    best = solve(day)
    assert best.optimal and best.cost == pytest.approx(-10 * (200 - 16 + 40))
    assert_allclose(best.power[:, 2], [16, -40], atol=1e-5)


def test_check_names_levels_and_the_reserve():
    day = DynamicCase(town(), [100, 100], storage={"battery": BATTERY}, reserve=[0, 160])
    found = check(day, [[60, 0, 40], [100, 0, 0]]).violations
    assert list(map(str, found)) == [
        "unit battery in period 0 is 30 MWh below its energy_min 0 MWh",
        "unit battery in period 1 is 80 MWh below its energy_end 50 MWh",
        "the reserve in period 1 is 10 MW short of 160 MW",
    ]


@pytest.mark.parametrize(
    ("demand", "keywords", "message"),
    [
        ([100, 260], {"pmax": {"grid": [50, 10]}}, "period 1 .* 10 MW outside"),
        ([100, 100], {"reserve": [0, 200]}, "period 1 10 MW of the reserve"),
        ([100], {"storage": {"battery": replace(BATTERY, energy_end=100)}}, "18 MWh of energy are lacking in period 0"),
        ([290, 290], {"storage": {"battery": replace(BATTERY, energy_end=0)}}, "55 MW are lacking in periods 0 to 1"),
    ],
)
def test_what_cannot_be_met(demand, keywords, message):
    with pytest.raises(InfeasibleError, match=message):
        DynamicCase(town(), demand, **keywords)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: DynamicCase(town(), [90, 99], pmax={"sun": [1, 2]}), "names unit 'sun', but the units are coal"),
        (lambda: DynamicCase(town(), [90, 99], linear={"grid": [1, 2, 3]}), "3 values, but there are 2 periods"),
        (lambda: DynamicCase(town(), [90, 99], pmin={"grid": [1, np.nan]}), "period 1: the pmin of unit grid is NaN"),
        (lambda: DynamicCase(town(), [90, 99], pmin={"grid": [9, 0]}, pmax={"grid": [8, 0]}), "limits cross"),
        (lambda: DynamicCase(town(), [90, 99], hours=0), "hours"),
        (lambda: DynamicCase(town(), [90, 99], reserve=-1), "at least 0"),
        (lambda: DynamicCase(town(), [90, 99], storage={"battery": 3}), "pexfast.Storage"),
        (lambda: replace(BATTERY, charge_efficiency=95), "at most 1"),
        (lambda: replace(BATTERY, energy_start=101), "outside the store's range"),
        (lambda: replace(FARM, cut_in=20), "must rise"),
        (lambda: town(uncertain={"grid": FARM}), "pmin must be at least 0"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_pickles_and_copies():
    single = pexfast.load_case("biswas3", reserve=120)
    for case in (single, pexfast.load_dynamic_case("soroudi4", hours=0.5, reserve=130)):
        opened = pickle.loads(pickle.dumps(case))
        assert repr(opened) == repr(case)
        assert_array_equal(solve(opened).power, solve(case).power)
        best = solve(case)
        doubled = check(case.replicate(2), np.tile(best.power, 2))
        assert doubled.feasible and doubled.cost == pytest.approx(2 * best.cost)


def test_emissions_with_a_store():
    day = pexfast.load_dynamic_case("soroudi4", reserve=140)
    found = front(day, 4)
    assert found.optimal.all() and check(day, found.power).feasible.all()
    assert refine(day, day.lower, emission_cap=found.emission[1]).cost == pytest.approx(found.cost[1], rel=1e-7)


def test_a_reserve_at_many_demands():
    case = pexfast.load_case("basu10", reserve=300, demand=1800)
    demands = np.array([1500, 1800, 1950])
    best = solve(case, demands)
    assert best.optimal.all() and check(case, best.power, demands).feasible.all()
    assert check(case, repair(case, uniform(case, 3), demands), demands).feasible.all()
    for method in METHODS:
        found = refine(case, uniform(case, 3), method, demands)
        assert check(case, found.power, demands).feasible.all() and (found.cost >= best.lower_bound - 1e-3).all()
    with pytest.raises(InfeasibleError, match="reserve"):
        solve(case, 2100)
