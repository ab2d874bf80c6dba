import json

import numpy as np
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_array_equal

from pexfast import Case, ReadingNote, load_dispatches

pytestmark = pytest.mark.filterwarnings("ignore::pexfast.ReadingNote")

P = np.array([[300.25, 400, 149.75], [498.5, 251.5, 100]])
SQUARE = np.vstack([P, [350.5, 349.5, 150]])
FRAME = pd.DataFrame(P, columns=["p1", "p2", "p3"])

FORMS = {
    "no header": "300.25,400,149.75\n498.5,251.5,100\n",
    "spaced, from NumPy": "# p1 p2 p3\n3.0025e+02 4e+02 1.4975e+02\n498.5 251.5 100\n",
    "named out of order": "P3 (MW),P1 (MW),P2 (MW)\n149.75,300.25,400\n100,498.5,251.5\n",
    "counted from 0": "x0,x1,x2\n300.25,400,149.75\n498.5,251.5,100\n",
    "numbers for names": "3,2,1\n149.75,400,300.25\n100,251.5,498.5\n",
    "other names": "first,second,third\n300.25,400,149.75\n498.5,251.5,100\n",
    "labels, no header": "GA,300.25,400,149.75\nPSO,498.5,251.5,100\n",
    "spaced names": "Method Unit 1 Unit 2 Unit 3\nGA 300.25 400 149.75\nNew PSO 498.5 251.5 100\n",
    "spreadsheet": "\ufeff3 units;;\r\n;;\r\nG1;G2;G3\r\nMW;MW;MW\r\n300,25;400;149,75\r\n498,5;251,5;100\r\n;;\r\n",
    "totals": "run,p1,p2,p3\nGA,300.25,400,149.75\nPSO,498.5,251.5,100\nTotal,798.75,651.5,249.75\n",
    "pandas": pd.DataFrame(P).to_csv(),
    "columns, no header": "300.25 498.5\n400 251.5\n149.75 100\n",
    "columns with names": "GA,PSO\n300.25,498.5\n400,251.5\n149.75,100\n",
    "as papers print": "Table 4\nUnit,GA,PSO\nP2,400,251.5\nP1,300.25,498.5\nP3,149.75,100\nTotal,850,850\n",
    "numbered rows": "Unit\tGA\tPSO\n1\t300.25\t498.5\n2\t400\t251.5\n3\t149.75\t100\n",
    "numbered rows, spaced": "Unit GA PSO\n1 300.25 498.5\n2 400 251.5\n3 149.75 100\nTotal cost 8234.1 8241.2\n",
    "named rows, no header": "P1,300.25,498.5\nP2,400,251.5\nP3,149.75,100\n",
    "JSON rows": json.dumps(P.tolist()),
    "JSON records": FRAME.to_json(orient="records"),
    "JSON columns": json.dumps(FRAME.to_dict("list")),
    "JSON from pandas": FRAME.to_json(),
    "JSON matrix": json.dumps({"source": ["GA", "PSO"], "power": P.tolist()}),
    "JSON lists in records": json.dumps([{"run": 7, "p": row} for row in P.tolist()]),
    "JSON by dispatch": json.dumps({"GA": P[0].tolist(), "PSO": P[1].tolist()}),
}


@pytest.mark.parametrize("form", FORMS)
def test_text_forms(walters3, write, form):
    assert_array_equal(load_dispatches(write(FORMS[form]), walters3).power, P)


@pytest.mark.parametrize(
    "text",
    [
        "300.25,400,149.75",
        "300.25\n400\n149.75\n",
        "[300.25, 400, 149.75]",
        '{"p2": 400, "p1": 300.25, "p3": 149.75}',
        "unit,MW\n1,300.25\n2,400\n3,149.75\n",
        "output\n300,25\n400\n149,75\n",
    ],
)
def test_one_dispatch(walters3, write, text):
    assert_array_equal(load_dispatches(write(text), walters3).power, P[:1])


def test_arrays_frames_and_binary_files(walters3, tmp_path):
    np.save(tmp_path / "rows.npy", P)
    np.save(tmp_path / "columns.npy", P.T.astype(np.float32))
    scipy.io.savemat(tmp_path / "p.mat", {"best": P.T, "note": "text", "iterations": 500})
    FRAME.to_excel(tmp_path / "p.xlsx")
    files = [tmp_path / name for name in ("rows.npy", "columns.npy", "p.mat", "p.xlsx")]
    for source in (*files, P, P.tolist(), FRAME, FRAME.T, pd.DataFrame(P), FRAME.to_dict("list")):
        assert_array_equal(load_dispatches(source, walters3).power, P)


def test_a_matlab_variable_is_chosen_by_name(walters3, tmp_path):
    scipy.io.savemat(tmp_path / "p.mat", {"first": P, "last": P + 1, "demand": 853})
    with pytest.raises(ValueError, match="more than one variable.*first, last.*p.mat:NAME"):
        load_dispatches(tmp_path / "p.mat", walters3)
    table = load_dispatches(f"{tmp_path}/p.mat:last", walters3)
    assert (table.power.tolist(), table.demand.tolist()) == ((P + 1).tolist(), [853, 853])


@pytest.mark.parametrize(
    "text",
    [
        "source,Demand (MW),run,p1,p2,p3,reported_cost\n"
        "GA,850,007,300.25,400,149.75,8234.1\nPSO,851,8,498.5,251.5,100,\n",
        "unit,GA,PSO\nrun,007,8\n1,300.25,498.5\n2,400,251.5\n3,149.75,100\n"
        "Demand,850,851\nTotal cost ($/h),8234.1,-\n",
    ],
)
def test_demands_costs_and_labels(walters3, write, text):
    table = load_dispatches(write(text), walters3)
    assert table.labels == {"source": ["GA", "PSO"], "run": ["007", "8"]}
    assert_array_equal([table.demand, table.reported_cost], [[850, 851], [8234.1, np.nan]])
    assert_array_equal(table.power, P)


@pytest.mark.parametrize(
    ("labels", "header"),
    [
        (["North", "South", "East"], "east,NORTH,P_South"),
        ([3, 1, 2], "p2,p3,p1"),
        (["G7", "G8", "G9"], "P9,P7,P8"),
        (["x", "y", "z"], "p3,p1,p2"),
    ],
)
def test_columns_are_matched_to_units_by_name(write, labels, header):
    case = Case(unit=labels, pmin=[0] * 3, pmax=500, quadratic=0, linear=1, constant=0, demand=850)
    assert_array_equal(load_dispatches(write(f"{header}\n149.75,300.25,400\n"), case).power, P[:1])


def test_a_square_table_must_be_oriented(walters3, write, tmp_path):
    np.savetxt(tmp_path / "square.txt", SQUARE)
    numbered = write("".join(f"{count},{a},{b},{c}\n" for count, (a, b, c) in enumerate(SQUARE, 1)))
    for path in (tmp_path / "square.txt", numbered):
        with pytest.raises(ValueError, match="square.*orient="):
            load_dispatches(path, walters3)
        assert_array_equal(load_dispatches(path, walters3, orient="columns").power, SQUARE.T)
    assert_array_equal(load_dispatches(tmp_path / "square.txt", walters3, orient="rows").power, SQUARE)
    with pytest.warns(ReadingNote, match="square; took each row"):
        assert_array_equal(load_dispatches(SQUARE, walters3).power, SQUARE)


def test_a_comma_that_may_mark_thousands_must_be_settled(walters3, write):
    path = write("p1\tp2\tp3\n1,250\t400\t150\n")
    with pytest.raises(ValueError, match="1,250 may mark decimals or thousands"):
        load_dispatches(path, walters3)
    assert [load_dispatches(path, walters3, decimal=mark).power[0, 0] for mark in ".,"] == [1250, 1.25]


def test_a_long_table_is_read_whole(walters3, write):
    p = np.random.default_rng(0).uniform(100, 400, (30_000, 3))
    text = "".join(f"{a!r};{b!r};{c!r}\n" for a, b, c in p.tolist())
    for content in (text, "p1;p2;p3\n" + text.replace(".", ",")):
        assert_array_equal(load_dispatches(write(content), walters3).power, p)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no dispatches"),
        ("p1,p2\n1.5,2\n", "nothing for unit 3"),
        ("p1,p2,p3,p4\n1.5,2,3,4\n", "outputs for p4"),
        ("p1,p2,p3,p2\n1.5,2,3,4\n", "unit 2 is named twice"),
        ("p1,p2,p3\n1.5,2,3\n1,nan,3\n", "line 3, unit 2: the value is NaN"),
        ("p1,p2,p3\n1.5,,3\n", "line 2, unit 2: the value is missing"),
        ("p1,p2,p3\n1.5,2,3\n4,5\n", "line 3, unit 3: the value is missing"),
        ("p1,p2,p3\n1.5,2,3\n#N/A,#N/A,#N/A\n", "line 3, unit 1"),
        ("run,p1,p2,p3\nGA,1.5,2,3\nPSO,,,\n", "line 3, unit 1: the value is missing"),
        ("p1,p2,p3,demand\n1.5,2,3,\n", "line 2, demand: the value is missing"),
        ("p1,p2,p3,peak demand\n1.5,2,3,4\n", "may be the demand"),
        ("p1 (kW),p2 (kW),p3 (kW)\n1.5,2,3\n", "not in plain MW"),
        ("1.5,2,3,4\n1.5,2,3,4\n", "4 columns of numbers and 2 rows"),
        ("x,y,3.5\n1.5,2,3\n", "line 1"),
        ("300,25\n400,00\n149,75\n", "separate two dispatches or mark decimals"),
    ],
)
def test_refusals(walters3, write, text, message):
    with pytest.raises(ValueError, match=f"table.csv: .*{message}"):
        load_dispatches(write(text), walters3)
