import io
import json
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pexfast import Case, ReadingNote, load_case
from pexfast._api.case import fleet_of

from ..support.systems import DATA, LOSSY, OPTIMA, keywords, uniform

pytestmark = pytest.mark.filterwarnings("ignore::pexfast.ReadingNote")

NAMES = ["pmin", "pmax", "quadratic", "linear", "constant", "valve_amplitude", "valve_frequency"]
ROWS = [
    [36, 114, 0.0069, 6.73, 94.705, 100, 0.084],
    [125, 1500, 0.00421, 12.5, 1760.4, 300, 0.035],
    [10, 150, 0.52124, 3.33, 1055.1, 120, 0.077],
]
COLUMNS = dict(zip(NAMES, map(list, zip(*ROWS, strict=True)), strict=True))
CLEAN = Case(**COLUMNS, demand=900)
RECORDS = [dict(zip(NAMES, row, strict=True)) for row in ROWS]


def table(header=NAMES, separator=",", order=range(7), labels=False):
    lines = [[*[f"G{count}"] * labels, *(str(row[at]) for at in order)] for count, row in enumerate(ROWS, 1)]
    return "".join(separator.join(cells) + "\n" for cells in [*[header] * bool(header), *lines])


def assert_same(case, expected=CLEAN):
    p = uniform(expected, 20)
    assert_array_equal([case.lower, case.upper], [expected.lower, expected.upper])
    assert_array_equal(case.cost(p), expected.cost(p))
    assert_allclose(case.loss(p), expected.loss(p), rtol=1e-13)
    assert fleet_of(case).units.zones == fleet_of(expected).units.zones


LETTERS = ["Pmin", "Pmax", "a", "b", "c", "e", "f"]
FORMS = {
    "tabs and CRLF": table(separator="\t").replace("\n", "\r\n"),
    "old Mac line ends": table().replace("\n", "\r"),
    "padded": table(separator=" ,  "),
    "spaces": table(separator="   "),
    "spaces and measures": table(
        ["Unit", "P min (MW)", "P max (MW)", "a ($/MW^2h)", "b", "c", "d", "e"], "  ", labels=True
    ),
    "spaces and decimal commas": table(separator=" ").replace(".", ","),
    "aligned with tabs": table(separator="\t").replace("\t0.", "\t\t0.", 1),
    "semicolons and decimal commas": table(separator=";").replace(".", ","),
    "thousands": table(separator=";").replace(".", ",").replace("1760", "1.760").replace("1500", "1 500"),
    "quoted thousands": table().replace("1500", '"1,500"'),
    "declared separator": "sep=;\n" + table(separator=";"),
    "markdown": "".join(
        f"| {line} |\n" for line in table(separator=" | ").replace("\n", "\n--- | ---\n", 1).splitlines()
    ),
    "titles and empty rows": "Table 2, unit data 2019\n,,,\n"
    + table().replace("\n", "\n\n")
    + "Source: a made-up fleet\n",
    "comments": "# made up\n# " + table(separator=" ") + "# 1 2 3 4 5 6 7\n",
    "margins": "".join(f",{line},,\n" for line in table().splitlines()),
    "row of measures": table(LETTERS).replace("\n", "\nMW,MW,$/MW²h,$/MWh,$/h,$/h,rad/MW\n", 1),
    "totals": table(["unit", *NAMES], labels=True) + "Total,171,1764,,,,,\n",
    "upper case": table().upper(),
    "constant first": table(LETTERS, order=[0, 1, 4, 3, 2, 5, 6]),
    "d and e": table(["P_min", "P_max", "a_i", "b_i", "c_i", "d_i", "e_i"]),
    "greek": table(["min", "max", "γ", "β", "α", "e", "f"]),
    "numbered": table(["Pmin", "Pmax", "c2", "c1", "c0", "e", "f"]),
    "a unit in each column": "".join(f"{name},{','.join(map(str, values))}\n" for name, values in COLUMNS.items()),
    "pandas": pd.DataFrame(COLUMNS).to_csv(),
    "JSON columns": json.dumps(COLUMNS),
    "JSON records": json.dumps({"name": "made up", "units": RECORDS}),
    "JSON by unit": json.dumps(dict(zip("XYZ", RECORDS, strict=True))),
    "JSON lines": "\n".join(map(json.dumps, RECORDS)),
    "JSON from pandas": pd.DataFrame(COLUMNS).to_json(),
    "JSON split": pd.DataFrame(COLUMNS).to_json(orient="split"),
}


@pytest.mark.parametrize("form", FORMS)
def test_text_forms(write, form):
    assert_same(load_case(write(FORMS[form]), 900))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(write, encoding):
    case = load_case(write(table(["unit", *NAMES], labels=True).replace("G1", "Lünen").encode(encoding)), 900)
    assert case.labels == ("Lünen", "G2", "G3")


def test_a_named_encoding(write):
    path = write(table(["unit", *NAMES], labels=True).replace("G1", "Łódź").encode("cp1250"))
    with pytest.warns(ReadingNote, match="Windows-1252"):
        load_case(path, 900)
    assert load_case(path, 900, encoding="cp1250").labels[0] == "Łódź"


@pytest.mark.parametrize(
    "source", [COLUMNS, RECORDS, pd.DataFrame(COLUMNS), pd.DataFrame(COLUMNS).to_records(index=False)]
)
def test_tables_in_memory(source):
    assert_same(load_case(source, 900))


@pytest.mark.parametrize("name", OPTIMA)
def test_the_bundled_tables_survive_pandas(name):
    expected = Case(**keywords(name))
    losses = DATA / f"{name}_losses.csv" if name in LOSSY else None
    assert_same(load_case(pd.read_csv(DATA / f"{name}.csv"), expected.demand, losses), expected)


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(file)
    return file.getvalue()


def test_workbooks(write):
    rows = [["Unit data"], [], NAMES, *ROWS]
    assert_same(load_case(write(workbook(Notes=[["made up"]], Units=rows), "one.xlsx"), 900))
    path = write(workbook(Old=rows[:-1], New=rows), "two.xlsx")
    with pytest.raises(ValueError, match="more than one sheet.*Old, New.*two.xlsx:NAME"):
        load_case(path, 900)
    assert_same(load_case(f"{path}:New", 900))
    with pytest.raises(ValueError, match="no stored value"):
        load_case(write(workbook(Units=[NAMES, [*ROWS[0][:5], "=1+1", "=2+2"]]), "formula.xlsx"), 100)


def test_it_says_which_letter_it_took(write):
    with pytest.warns(ReadingNote, match="'c' for the quadratic term"):
        load_case(write(FORMS["constant first"]), 900)


def test_a_clean_table_needs_no_note(write, recwarn):
    load_case(write(table()), 900)
    assert not recwarn.list


def test_an_ambiguous_quadratic_term_is_settled_by_columns_or_measures(write):
    text = "pmin,pmax,a,b,c\n0.1,2,12,150,80\n0.1,2,30,170,25\n"
    with pytest.raises(ValueError, match="either 'a' or 'c' may be the quadratic term.*columns="):
        load_case(write(text), 2)
    assert load_case(write(text), 2, columns={"c": "quadratic"}).cost([2, 0]) == 320 + 300 + 12 + 30
    assert load_case(write(text.replace(",a,", ",a ($/MW2h),")), 2).cost([2, 0]) == 48 + 300 + 80 + 25


def test_a_table_with_no_header_needs_names(write):
    path = write(table(None, " "))
    with pytest.raises(ValueError, match="no header names its 7 columns.*--columns"):
        load_case(path, 900)
    for source in (path, np.array(ROWS), pd.DataFrame(ROWS)):
        assert_same(load_case(source, 900, columns=NAMES))
    with pytest.raises(ValueError, match="5 names.*7 columns|7 cells.*5 columns"):
        load_case(path, 900, columns=NAMES[:5])


def test_the_demand_comes_from_the_table_unless_given():
    assert load_case(COLUMNS | {"demand": 700}).demand == 700
    assert load_case(pd.DataFrame(COLUMNS).assign(Demand=700), demand=800).demand == 800
    with pytest.raises(ValueError, match="states no demand"):
        load_case(COLUMNS)


@pytest.mark.parametrize("name", ["ramp cost", "cubic", "g", "fuel price", "fuel ($/MBtu)", "valve_amplitde", "status"])
def test_a_column_that_looks_like_the_model_is_never_dropped(name):
    source = COLUMNS | {name: [8, -5, 1]}
    with pytest.raises(ValueError, match=re.escape(f"'{name}' looks like part of the model")):
        load_case(source, 900)
    assert_same(load_case(source, 900, columns={name: "ignore"}))


def test_other_columns_get_a_note():
    with pytest.warns(ReadingNote, match="did not use the column 'bus', 'owner'"):
        assert_same(load_case(COLUMNS | {"bus": [4, 7, 9], "owner": ["x", "y", "z"]}, 900))


@pytest.mark.parametrize(
    "text",
    [
        "50-60 70.5-80",
        "[50 60] [70.5 80]",
        "[50, 60], [70.5, 80]",
        "50–60; 70.5–80",
        "50 60 70.5 80",
        "(50,60) and (70.5,80)",
        "50-60,70.5-80",
    ],
)
@pytest.mark.parametrize("mark", ".,")
def test_zones_as_text(write, text, mark):
    lines = table(separator="\t").splitlines()
    content = f"{lines[0]}\tProhibited zones (MW)\n{lines[1]}\t{text}\n{lines[2]}\t-\n{lines[3]}\t\n".replace(".", mark)
    try:
        zones = fleet_of(load_case(write(content), 900)).units.zones
    except ValueError as error:
        assert mark == "," and text.count(",") in (1, 2) and "commas mean" in str(error)
    else:
        assert zones == [[(50, 60), (70.5, 80)], [], []]


def test_zones_in_columns_lists_and_spaced_text(write):
    expected = Case(**COLUMNS, zones=[[(50, 60), (70, 80)], None, None], demand=900)
    edges = {"zone2_high": 80, "zone1_low": 50, "zone2_low": 70, "zone1_high": 60}
    assert_same(load_case(COLUMNS | {name: [edge, None, None] for name, edge in edges.items()}, 900), expected)
    assert_same(load_case(COLUMNS | {"poz": [[[50, 60], [70, 80]], [], []]}, 900), expected)
    assert_same(load_case(write(table([*NAMES, "zones"], " ").replace("0.084", "0.084 50-60 70-80")), 900), expected)


def test_a_blank_label_continues_a_unit(write):
    case = load_case(write("unit,pmin,pmax,quadratic,linear,constant\nA,0,50,0,1,0\n,50,90,0,2,0\nB,0,9,0,1,0\n"), 70)
    assert (case.labels, case.cost([60, 0])) == (("A", "B"), 120)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no units"),
        (",".join(NAMES), "no units"),
        (table().replace("12.5", ""), "line 3, linear: the value is missing"),
        (table().replace("12.5", "twelve"), "line 3, linear: 'twelve' is not a number"),
        (table().replace("12.5", "12,5"), "line 3 has 8 cells"),
        (table().replace("12.5", "nan"), "unit 2: linear is NaN"),
        (table().replace("0.035", ""), "line 3 has only one of the valve"),
        (table(separator=" ").replace(" 12.5", ""), "line 3 has 6 cells"),
        (table(separator=";").replace("12.5", "12,5"), "mix decimal points"),
        (table().replace("pmin", "Pmin (kW)").replace("pmax", "Pmax (MW)"), "not in plain MW"),
        (table().replace("quadratic", "quadratic (×10^-3)"), "not in plain MW"),
        (table().replace("linear", "slope"), "no column gives linear"),
        (table().replace("constant", "Linear"), "both give linear"),
        (table().replace("12.5", '"12.5'), "cannot read its quotes"),
        (json.dumps(COLUMNS | {"pmin": [1, 2]}), "differ in length"),
        (json.dumps(COLUMNS)[:-1] + ', "pmin": [1, 2, 3]}', "'pmin' appears twice"),
        (b"\x89PNG\r\n\0\0\0\r", "not a text file"),
    ],
)
def test_refusals(write, text, message):
    with pytest.raises(ValueError, match=f"table.csv: .*{message}"):
        load_case(write(text), 900)
