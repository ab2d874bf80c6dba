"""The files in inputs/ stand for kinds that people have. The figures are walters3's, at 850 MW."""

import ast
import json
import re
import shlex
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pexfast import ReadingNote, load_case, load_dispatches, load_dynamic_case, save_dispatches, solve

from ..support.systems import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::pexfast.ReadingNote")

INPUTS = ROOT / "tests" / "files" / "inputs"
OPTIMUM, SMOOTH = 8234.07173, 8194.35612
UNITS = pd.DataFrame(
    [[100, 600, 0.001562, 7.92, 561], [100, 400, 0.00194, 7.85, 310], [50, 200, 0.00482, 7.97, 78]],
    columns=["pmin", "pmax", "quadratic", "linear", "constant"],
)


def optimum(*arguments, **options):
    return pytest.approx(solve(load_case(*arguments, **options)).cost, abs=1e-5)


def notes_of(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return call(), " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("name", "demand", "cost", "note"),
    [
        ("merged_valve_cells.xlsx", 1700, 16422.00209, ""),
        ("notes_sheet.xlsx", 850, OPTIMUM, "read the sheet 'Units'"),
        ("out_of_service.csv", 850, 8201.29049, "unit 3 is out of service"),
        ("ramp_up_only.csv", 850, OPTIMUM, "nothing limits a fall"),
        ("ramps_without_previous.csv", 850, OPTIMUM, ""),
        ("matpower_case.m", None, SMOOTH, "network is left out"),
        ("matrix_in_script.m", 850, SMOOTH, ""),
        ("vector_per_coefficient.mat", None, SMOOTH, ""),
        ("linear_costs.csv", 850, 7655.5, "no column gives quadratic, so took 0"),
        ("limits_in_words.csv", 850, SMOOTH, ""),
        ("pandapower_columns.csv", 850, SMOOTH, ""),
        ("commitment_columns.csv", 850, SMOOTH, "did not use the column 'hot_cost'"),
        ("hourly_demand.json", 850, OPTIMUM, ""),
    ],
)
def test_unit_tables(name, demand, cost, note):
    found, notes = notes_of(lambda: optimum(INPUTS / name, demand))
    assert found == cost and note in notes


@pytest.mark.parametrize(
    ("name", "costs"),
    [
        ("dispatch_in_struct.mat:res.P", [OPTIMUM, 8381.47768]),
        ("workspace_with_object.mat", [OPTIMUM, 8381.47768]),
        ("population_and_best_cost.mat", [OPTIMUM, 8381.47768, 8676.15600, 8243.16078]),
        ("dispatch_named_total.csv", [8381.47768, OPTIMUM, 8676.15600]),
        ("dispatch_with_marginal_cost.csv", [8482.14120]),
    ],
)
def test_dispatch_tables(walters3, name, costs):
    table = load_dispatches(f"{INPUTS}/{name}", walters3)
    assert_allclose(walters3.cost(table.power), costs, atol=1e-5, rtol=0)
    assert table.reported_cost is None


def test_the_others(command, walters3):
    assert optimum("walters3", losses=INPUTS / "losses_b1_b2.mat") == 8568.56329
    named = load_case(INPUTS / "names_column.csv", 850)
    assert named.cost(load_dispatches(INPUTS / "names_column_dispatch.csv", named).power) == pytest.approx(OPTIMUM)
    rows = json.loads(command(f"solve walters3 --demand '{INPUTS}/hourly_demand.csv' --json")[0])["dispatches"]
    assert [row["cost"] for row in rows] == pytest.approx([5967.70598, 6863.18764, OPTIMUM, 7766.50752])
    assert load_dynamic_case(INPUTS / "hourly_demand.json").n_periods == 4
    columns = [*UNITS, "valve_amplitude", "valve_frequency"]
    assert load_dynamic_case(INPUTS / "count_line_units.txt", columns=columns).demand[[0, 7]].tolist() == [600, 650]
    with pytest.raises(ValueError, match=r"name one of res\.P, lb"):
        load_dispatches(INPUTS / "dispatch_in_struct.mat", walters3)
    with pytest.raises(ValueError, match="cell G2 has no stored value.*spreadsheet"):
        load_case(INPUTS / "formula_without_value.xlsx", 850)
    with pytest.raises(ValueError, match="cost must be columns of numbers"):
        load_case(INPUTS / "cost_as_equation.csv", 850)


MANY_FAULTS = UNITS.rename(columns={"linear": "slope"}).assign(zone=[1, 1, 2], **{"heat, rate": [9, 8, 7]})
ORDER = " ".join(UNITS)
# The demand, the cost, words of the refusal, and what the user puts in its blanks.
ADVISED = {
    "emissions_d_e_f.csv": (850, SMOOTH, "'d', 'e', 'f'", "ignore ignore ignore"),
    "area_column.csv": (850, OPTIMUM, "zone=ignore", ""),
    "unknown_header.csv": (850, SMOOTH, "Untergrenze: 100, 100, 50", ORDER),
    "count_line_units.txt": (850, OPTIMUM, "7 columns", f"{ORDER} valve_amplitude valve_frequency"),
    "running_and_stopping_cost.csv": (300, 8560, "cost_run: 24, 41", "linear"),
    "workspace_after_a_run.mat": (360, 3707.8962, "lb, ub", "quadratic linear constant"),
    MANY_FAULTS.to_csv(index=False): (850, SMOOTH, "no column gives linear.*'zone'.*column 7: 9", "linear ignore"),
    UNITS.to_csv(header=False): (850, SMOOTH, "6 columns", f"unit {ORDER}"),
    UNITS.rename(columns={"pmin": "floor"}).to_csv(index=False): (850, SMOOTH, "no column gives pmin", "pmin"),
    UNITS.assign(valve_amplitde=[300, 200, 150], f=[0.0315, 0.042, 0.063]).to_csv(): (850, OPTIMUM, "amplitde", ""),
    UNITS.assign(rho=[300, 200, 150], phi=[0.0315, 0.042, 0.063]).to_csv(): (
        850,
        OPTIMUM,
        "may be the valve terms",
        "valve_amplitude valve_frequency",
    ),
}


@pytest.mark.parametrize("source", ADVISED, ids=range(len(ADVISED)))
def test_one_refusal_whose_advice_is_right_or_has_blanks(command, write, source):
    (demand, cost, words, answers), path = ADVISED[source], write(source) if "\n" in source else INPUTS / source
    with pytest.raises(ValueError, match=words) as refusal:
        load_case(path, demand)
    keyword, flag = re.search(r"columns=(.*) \((--columns .*)\)$", str(refusal.value)).groups()
    if answers:
        command(f"solve {shlex.quote(str(path))} --demand {demand} {flag}", 2)
    keyword, flag = (text.replace("?", "%s") % tuple(answers.split()) for text in (keyword, flag))
    assert solve(load_case(path, demand, columns=ast.literal_eval(keyword))).cost == pytest.approx(cost)
    out, _ = command(f"solve {shlex.quote(str(path))} --demand {demand} --json {flag}")
    assert json.loads(out)["dispatches"][0]["cost"] == pytest.approx(cost)


def test_a_refusal_keeps_what_was_said_and_names_variables_too(write):
    script = "data = [100 600 .0015 7.9 561; 100 400 .0019 7.8 310]; poz = [1 2 3]; ramp_table = f(1); C = [1 2];"
    with pytest.raises(ValueError, match=r"column 1=pmin,column 2=\?.*C=ignore,poz=\?,ramp_table=\?"):
        load_case(write(script, "s.m"), 500, columns={"column 1": "pmin", "C": "ignore"})
    with pytest.raises(ValueError, match="name its 5 rows instead"):
        load_case(INPUTS / "row_per_coefficient.txt", 1700)
    assert optimum(INPUTS / "row_per_coefficient.txt", 1700, columns=list(UNITS)) == 16388.71224


@pytest.mark.parametrize(
    "names",
    [
        ["Potencia mínima (MW)", "Potencia máxima (MW)", "Cuadrático", "Lineal", "Constante"],
        ["Min. Generation", "Max Power Output", "Quadratic Coefficient", "linear cost coefficient", "No-load cost"],
        ["Pmín", "Pmáx", "cost_quadratic", "marginal_cost", "fixed cost"],
    ],
)
def test_names_in_words(names):
    assert optimum(UNITS.set_axis(names, axis=1), 850) == SMOOTH


def test_pypsa():
    units = {"name": list("xyz"), "bus": "b", "p_nom": [1200, 400, 200], "p_min_pu": [1 / 12, 0.25, 0.25]}
    units |= {"p_max_pu": [0.5, 1, 1], "marginal_cost": UNITS.linear, "marginal_cost_quadratic": UNITS.quadratic}
    units |= {"p_nom_extendable": False, "p_nom_max": np.inf, "sign": 1.0, "e_sum_max": np.inf, "efficiency": 0.4}
    units = pd.DataFrame(units | {"ramp_limit_up": [0.05, np.nan, np.nan], "ramp_limit_down": np.nan, "active": True})
    assert optimum(units, 850) == SMOOTH - 949
    assert load_case(units.assign(p_init=400), 850).upper.tolist() == [460, 400, 200]
    with pytest.raises(ValueError, match="'p_nom_extendable' looks like part of the model"):
        load_case(units.assign(p_nom_extendable=True), 850)


@pytest.mark.parametrize("names", [["Ost", "Ost", "West"], ["Ost", "", "West"], [7, 7, 9]])
def test_a_label_under_any_name_groups_fuel_segments(names):
    units = UNITS.assign(pmin=[100, 300, 50], pmax=[300, 400, 200])
    assert load_case(pd.concat([pd.Series(names, name="Block"), units], axis=1), 500).upper.tolist() == [400, 200]
    assert load_case(units.assign(type=["coal", "coal", "gas"]), 500).n_units == 3


def test_a_unit_out_of_service_has_no_fuels_zones_or_ramps():
    units = UNITS.assign(unit=list("AAB"), pmin=[100, 300, 50], pmax=[300, 400, 200], status=["off", "off", "on"])
    case = load_case(units.assign(zones=["0-150", "", ""], previous=150, ramp_down=10, ramp_up=50), 150)
    assert (case.labels, case.upper.tolist(), case.cost([0, 0])) == (("A", "B"), [0, 200], 78)


def test_a_row_labelled_total_is_one_only_if_it_sums_the_others(walters3, tmp_path):
    assert load_case(UNITS.assign(unit=["A", "B", "Total"]), 850).n_units == 3
    assert load_case(pd.concat([UNITS, UNITS.sum().to_frame().T]).assign(unit=[*"ABC", "Sum"]), 850).n_units == 3
    p = np.array([[100, 100, 50], [200, 100, 50], [300.123456789, 200, 100]])
    for name in ("p.csv", "p.json"):
        save_dispatches(tmp_path / name, walters3, p, {"source": ["GA", "'=x", "Total"]})
        table = load_dispatches(tmp_path / name, walters3)
        assert (table.power.tolist(), table.labels) == (p.tolist(), {"source": ["GA", "'=x", "Total"]})


def test_a_square_table_with_a_row_for_each_coefficient():
    five = pd.concat([UNITS, UNITS[:2]]).to_numpy()
    for table in (five, five.T):
        assert_array_equal(load_case(table, 850, columns=list(UNITS)).upper, five[:, 1])


@pytest.mark.parametrize(
    "text",
    [
        "unit,on,Pg (MW),marginal cost ($/MWh),fuel cost\n1,1,400,9.1,3900\n2,1,300,9.1,2800\n3,1,150,9.1,1300\n",
        "unit,P,Grenzkosten\n1,400,9.1\n2,300,9.1\n3,150,9.1\n",
        "P,lambda\n400,9.1\n300,9.1\n150,9.1\n",
        "u1,u2,u3,p1,p2,p3,IC1,IC2,IC3\n1,1,1,400,300,150,9,9,9\n",
    ],
)
def test_columns_beside_the_outputs(walters3, write, text):
    assert load_dispatches(write(text), walters3).power.tolist() == [[400, 300, 150]]


def test_json_holds_no_nan(walters3, tmp_path):
    values = np.array([np.nan, 1.5], np.float32)
    save_dispatches(
        tmp_path / "p.json", walters3, np.ones((2, 3)), {"a": values, "b": list(values), "c": [[np.inf]] * 2}
    )
    rows = json.loads((tmp_path / "p.json").read_text(), parse_constant=pytest.fail)
    assert [(row["a"], row["b"], row["c"]) for row in rows] == [(None, None, [None]), (1.5, 1.5, [None])]


@pytest.mark.parametrize(
    ("row", "message"),
    [("nan 0 0", "line 4.*NaN"), ("0 -Inf 0", "line 4.*infinite"), ("Total 1e-5 1e-5 1e-5", "line 4.*totals")],
)
def test_what_is_no_coefficient_in_a_loss_table(write, row, message):
    with pytest.raises(ValueError, match=message):
        load_case("walters3", losses=write(f"1e-5 0 0\n0 1e-5 0\n0 0 1e-5\n{row}\n"))


def test_a_missing_term_is_zero_only_if_no_column_might_be_it():
    with pytest.warns(ReadingNote, match="no column gives pmin, constant, so took 0"):
        assert load_case(UNITS.drop(columns=["pmin", "constant"]).assign(bus=[3, 4, 5]), 850).cost([0, 0, 0]) == 0
    with pytest.raises(ValueError, match="no column gives constant"):
        load_case(UNITS.rename(columns={"constant": "Grundlast"}), 850)
