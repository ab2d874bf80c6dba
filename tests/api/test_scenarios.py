"""`replace`, `advance`, `to_dict`, and scenarios in one `solve`."""

import json
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose, assert_array_equal

from pexfast import Case, DynamicCase, InfeasibleError, Storage, check, load_case, load_dynamic_case, refine, solve
from pexfast._files.bundled import BUNDLED

from ..support.days import uniform_schedules
from ..support.extended import both, extended_days
from ..support.systems import uniform

PLANT = Case(
    unit=["gas", "wind", "grid", "battery"],
    pmin=[10, 0, -20, -30],
    pmax=[100, 80, 40, 30],
    quadratic=[0.02, 0, 0, 0],
    linear=[30, 0, 0, 0],
    constant=0,
    ramp_up=[25, None, None, None],
    emission_quadratic=0,
    emission_linear=[0.4, 0, 0.8, 0],
    emission_constant=0,
)
BATTERY = Storage(energy_max=60, energy_start=20, charge_efficiency=0.9)
RNG = np.random.default_rng(0)
LOADS, WINDS, PRICES = RNG.uniform(60, 130, (7, 12)), RNG.uniform(0, 80, (7, 12)), RNG.uniform(10, 70, (7, 12))
DAY = DynamicCase(
    PLANT, LOADS[0], pmax={"wind": WINDS[0]}, linear={"grid": PRICES[0]}, storage={"battery": BATTERY}, reserve=5
)


@pytest.mark.parametrize("name", [name for name, system in BUNDLED.items() if system.demand])
def test_a_case_is_made_again_from_its_keywords(name):
    case = load_case(name).replicate(2)
    for again in (Case(**case.to_dict()), pickle.loads(pickle.dumps(case)).replace(valve_origin="segment")):
        assert repr(again) == repr(case) and again.labels == case.labels
        assert_allclose(refine(again, uniform(case, 3)).cost, refine(case, uniform(case, 3)).cost, atol=2e-4)


@settings(max_examples=25)
@given(extended_days(4, 5))
def test_a_day_is_made_again_from_its_keywords(drawn):
    day, _ = both(drawn)
    keywords = day.to_dict()
    again = DynamicCase(**keywords | {"case": Case(**keywords["case"].to_dict())})
    starts = uniform_schedules(day, 3)
    assert_array_equal(again.cost(starts), day.cost(starts))
    assert check(again, starts).violations == check(day, starts).violations


def test_a_dict_changes_only_the_labels_that_it_names():
    assert PLANT.replace(pmax={"wind": 50}, ramp_up={"gas": None}).to_dict()["pmax"] == [100, 50, 40, 30]
    assert "ramp_up" not in PLANT.replace(ramp_up={"gas": None}).to_dict()
    changed = DAY.replace(pmax={"gas": 90}, linear={"grid": None}).to_dict()
    assert changed["pmax"] == {"gas": 90, "wind": WINDS[0].tolist()} and "linear" not in changed
    assert DAY.to_dict()["linear"] == {"grid": PRICES[0].tolist()}
    with pytest.raises(TypeError, match="no keyword 'pmx'"):
        DAY.replace(pmx={})
    with pytest.raises(ValueError, match="names unit 'sun'"):
        DAY.replace(pmax={"sun": 1})


def test_a_case_needs_a_demand_only_when_a_call_has_none():
    assert PLANT.demand is None and repr(PLANT) == "Case(4 units, emissions)" and solve(PLANT, 100).optimal
    for call in (solve, lambda case: refine(case, case.lower.copy()), lambda case: check(case, case.lower)):
        with pytest.raises(ValueError, match="has no demand"):
            call(PLANT)
    assert pickle.loads(pickle.dumps(PLANT)).demand is None


def test_a_shrinking_horizon_keeps_to_the_optimum():
    best = solve(DAY)
    day, done = DAY, []
    while day.n_periods > 1:
        done.append(solve(day).power[0])
        day = day.advance(done[-1:])
    power = np.vstack([*done, solve(day).power])
    assert check(DAY, power).feasible and DAY.cost(power) == pytest.approx(best.cost, rel=1e-8)


def test_a_window_moves_on_with_longer_series():
    power = solve(DAY).power
    later = DAY.advance(power, 3, demand=0.7 * LOADS[1], pmax={"wind": WINDS[1]}, linear={"grid": PRICES[1]}).to_dict()
    assert later["reserve"] == 5 and later["case"].to_dict()["previous"] == power[2].tolist()
    store = later["storage"]["battery"]
    assert (store.energy_start, store.energy_end) == (DAY.energy(power)[2, 0], 20)
    with pytest.raises(ValueError, match="pmax of unit wind has 9 values, but there are 12"):
        DAY.advance(power, 3, demand=LOADS[1])
    with pytest.raises(ValueError, match="would leave none"):
        DAY.advance(power, 12)


def test_a_level_within_its_tolerance_is_a_start():
    full = Storage(energy_max=60, energy_start=60 + 2e-10)
    assert solve(DAY.replace(storage={"battery": full})).optimal


@pytest.mark.parametrize("goal", [{}, {"emission_price": 20.0}])
def test_each_scenario_gets_the_answer_that_it_gets_alone(goal):
    found = solve(DAY, demand=LOADS, pmax={"wind": WINDS}, linear={"grid": PRICES[:2, None]}, threads=3, **goal)
    assert found.power.shape == (2, 7, 12, 4) and found.optimal.all() and not found.violation.any()
    for price, row in np.ndindex(2, 7):
        day = DAY.replace(demand=LOADS[row], pmax={"wind": WINDS[row]}, linear={"grid": PRICES[price]})
        alone = solve(day, **goal)
        for name in ("power", "cost", "lower_bound", "marginal_cost", "emission"):
            assert_array_equal(getattr(found, name)[price, row], getattr(alone, name))


def test_a_scenario_that_cannot_be_met_is_flagged():
    case = Case(pmin=[0, 0], pmax=[100, 50], quadratic=0, linear=[1, 2], constant=0, ramp_up=[30, 10])
    day = DynamicCase(case, [50, 60, 70])
    demands = [[50, 60, 70], [150, 157, 152], [20, 65, 70], [50, 60, 70]]
    found = solve(day, demand=demands, pmin={"2": [[0], [0], [0], [53]] * np.ones(3)})
    assert found.feasible.tolist() == found.optimal.tolist() == [True, False, False, False]
    assert_allclose(found.violation, [0, 9, 5, 9], atol=1e-6)
    assert found.cost[0] == 180 and np.isinf(found.cost[1:]).all() and "3 cannot be met" in repr(found)
    assert "No feasible schedule" in repr(solve(day, demand=demands[1]))
    with pytest.raises(InfeasibleError) as error:
        day.replace(demand=demands[1])
    assert (error.value.periods.tolist(), error.value.lacking.tolist()) == ([1, 2], [7, 2])


def test_scenarios_of_a_day_that_is_not_convex():
    day = load_dynamic_case("ded5")
    found = solve(day, demand=np.outer([1, 0.98, 3], day.demand), gap=0.01)
    assert found.optimal.tolist() == [True, True, False] and found.violation[2] > 1000
    assert found.cost[0] == solve(day, gap=0.01).cost


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"demand": LOADS.T}, r"shape \(12, 7\).*12 periods; transpose"),
        ({"pmax": {"sun": WINDS}}, "names unit 'sun'"),
        ({"demand": LOADS, "pmax": {"wind": WINDS[:3]}}, r"leading axes \(7,\) and the pmax of unit wind"),
        (
            {"linear": {"grid": np.where(PRICES > 69, np.nan, PRICES)}},
            r"row \d: period \d+: the linear of unit grid is NaN",
        ),
        ({"reserve": -1}, "at least 0"),
    ],
)
def test_bad_scenarios(keywords, message):
    with pytest.raises(ValueError, match=message):
        solve(DAY, **keywords)


def test_the_command_takes_profiles_as_scenarios(command, write):
    for name, demands in (("low", "700\n750"), ("high", "1100\n1300")):
        write(f"demand\n{demands}\n", f"{name}.csv")
    out, _ = command("solve walters3 --scenarios low.csv high.csv -o all.csv", status=1)
    assert "cannot be met" in out.splitlines()[-2] and out.splitlines()[-2].endswith("100")
    rows = json.loads(command("solve walters3 --scenarios low.csv low.csv --json")[0])["dispatches"]
    assert [row["demand"] for row in rows] == [700, 750] * 2
    assert rows[0]["cost"] == pytest.approx(solve(load_case("walters3"), [700, 750]).cost.sum())


def test_the_command_says_which_solver_runs(command):
    _, messages = command("solve ded5 --gap 0.01 -v")
    assert "a day that is not convex" in messages[0] and sum("bound" in line for line in messages[1:]) > 1
