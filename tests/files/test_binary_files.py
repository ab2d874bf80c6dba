"""Workbooks, MATLAB files and scripts, MATPOWER cases and .npz."""

import io
import re
import zipfile

import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse
import xlsxwriter
from numpy.testing import assert_array_equal

from pexfast import load_case, load_dispatches
from pexfast._model import limits

from ..support.systems import keywords
from .test_unit_files import workbook
from .test_users_files import INPUTS, SMOOTH, UNITS, optimum

pytestmark = pytest.mark.filterwarnings("ignore::pexfast.ReadingNote")

ROWS = [list(UNITS), *UNITS.to_numpy().tolist()]
P = np.array([[300.25, 400, 149.75], [498.5, 251.5, 100]])
B = np.diag([3e-5, 9e-5, 12e-5])


def with_formula(value, calculated):
    file = io.BytesIO()
    with xlsxwriter.Workbook(file) as book:
        page = book.add_worksheet()
        for at, row in enumerate(ROWS):
            page.write_row(at, 0, row)
        page.write_row(0, 5, ["previous", "ramp_up", "ramp_down"])
        page.write_formula(1, 6, "=B2", None, value)
        page.write(1, 5, 300)
    changed = io.BytesIO()
    with zipfile.ZipFile(file) as source, zipfile.ZipFile(changed, "w") as target:
        for name in source.namelist():
            text = source.read(name).replace(b"<v>blank</v>", b"<v></v>")
            target.writestr(name, text.replace(b' fullCalcOnLoad="1"', b"") if calculated else text)
    return changed.getvalue()


def test_a_placeholder_is_refused_and_a_calculated_zero_or_blank_is_not(write):
    with pytest.raises(ValueError, match="=B2 in cell G2 has no stored value"):
        load_case(write(with_formula(0, calculated=False)), 850)
    assert [load_case(write(with_formula(value, True)), 850).upper[0] for value in (0, "blank")] == [300, 600]


def test_sheets_beside_the_data(write, walters3):
    book = openpyxl.load_workbook(
        io.BytesIO(workbook(Old=ROWS[:-1], Units=ROWS, Run=[["p1", "p2", "p3"], *P.tolist()]))
    )
    book["Old"].sheet_state = "hidden"
    book["Units"].insert_rows(1)
    book["Units"]["A1"] = "Unit data, 2020"
    book["Units"].merge_cells("A1:XFD1")
    book.save(path := write(b"", "book.xlsx"))
    assert optimum(path, 850) == SMOOTH
    assert_array_equal(load_dispatches(path, walters3).power, P)
    with pytest.raises(ValueError, match="name one of Units, Losses"):
        load_case(write(workbook(Units=ROWS, Losses=B.tolist())), 850)


def cells(*entries):
    array = np.empty(len(entries), object)
    array[:] = entries
    return array


@pytest.mark.parametrize(
    "variables",
    [
        {"run": {"best": {"P": P}, "seed": 1}},
        {"P": scipy.sparse.csc_matrix(P)},
        {"P": cells(*P), "names": cells("GA", "PSO")},
        {"pop": np.array([(P[0], 1.0), (P[1], 2.0)], [("Position", object), ("rank", object)])},
        {"all": cells("text", P, 7.0)},
    ],
)
def test_dispatches_in_structs_cells_and_sparse_matrices(walters3, tmp_path, variables):
    scipy.io.savemat(tmp_path / "p.mat", variables, do_compression=True)
    assert_array_equal(load_dispatches(tmp_path / "p.mat", walters3).power, P)


@pytest.mark.parametrize("names", [("B", "B1", "B2"), ("Bij", "B0i", "Boo"), ("B_loss", "B01", "B02")])
def test_other_names_for_loss_terms(tmp_path, names):
    terms = dict(zip(names, (scipy.sparse.csc_matrix(B), [0.01, 0.02, 0.015], 2.0), strict=True))
    scipy.io.savemat(tmp_path / "b.mat", {"loss": terms, "b": UNITS.linear.to_numpy()})
    assert load_case("walters3", losses=tmp_path / "b.mat").loss([100, 100, 100]) == pytest.approx(2.4 + 4.5 + 2)


def test_a_workspace_gives_its_losses_and_passes_over_its_counters(tmp_path):
    vectors = dict(zip(["Pmin", "Pmax", "a", "b", "c"], UNITS.to_numpy().T, strict=True))
    variables = vectors | {"B": B, "B00": 2.0, "Pd": 850.0, "n": 3, "c1": 2.0, "max_iter": 100}
    scipy.io.savemat(tmp_path / "w.mat", variables)
    np.savez(tmp_path / "w.npz", **variables)
    for name in ("w.mat", "w.npz"):
        assert load_case(tmp_path / name).loss([100, 100, 100]) == pytest.approx(4.4)
        assert optimum(tmp_path / name, losses=False) == SMOOTH
    scipy.io.savemat(tmp_path / "w.mat", variables | {"poz": [[210, 240], [90, 110]]})
    with pytest.raises(ValueError, match="variable poz looks like part of the model"):
        load_case(tmp_path / "w.mat")
    assert optimum(tmp_path / "w.mat", losses=False, columns={"poz": "ignore"}) == SMOOTH


SCRIPT = """clear; clc  % it's a script
%{
pmax = [1 2 3];
%}
data = [0.1562 7.92 561, 600  % first
        0.194  7.85 310 ...
        400; 0.482, 8 - 0.03, 78, 2*10^2];
a = 1e-2*data(:,1)'; b = data(:, 2); c = data(:,3);
pmin = [100; 100; 50]; pmax = data(:,4); names = {'x', 'y;%', 'it''s'};
PD = 850;
for i = 1:3, x(i) = rand; end
"""


def test_a_script_is_parsed(write):
    assert optimum(write(SCRIPT, "s.m")) == SMOOTH
    assert load_case(write(SCRIPT, "s.m")).labels == ("x", "y;%", "it's")


@pytest.mark.parametrize(
    "line", ["pmin(2) = 0;", "a = f(a);", "if x, c = [1 2 3]; end", "[b, c] = deal(c, b);", "c += 1"]
)
def test_what_a_script_would_compute_is_never_taken(write, line):
    with pytest.raises(ValueError, match="line 12 computes it"):
        load_case(write(SCRIPT + line, "s.m"))


def test_matpower_costs_and_status(write):
    text = (INPUTS / "matpower_case.m").read_text().replace("100\t1\t200", "100\t0\t200")
    costs = "[1 0 0 3 200 1000 300 2000 400 3500; 2 0 0 2 7 5 0 0 0 0; 2 0 0 4 1 1 1 1 0 0];"
    case = load_case(write(re.sub(r"(?s)(?<=gencost = ).*", costs, text), "case.m"))
    assert (case.upper.tolist(), case.demand) == ([600, 400, 0], 850)
    assert case.cost([[100, 0, 0], [350, 100, 0], [600, 0, 0]]).tolist() == [5, 3455, 6505]
    with pytest.raises(ValueError, match="states no demand"):
        load_case(write(f"{text}mpc.bus(:, PD) = mpc.bus(:, PD) / 1e3;", "case.m"))


def test_the_units_of_the_118_bus_case(tmp_path):
    data = keywords("ieee118_54")
    gen, bus = np.zeros((54, 21)), np.array([[1, 3, 4000], [2, 1, 242], [3, 4, 99]])
    gen[:, [0, 7]], gen[:, 8], gen[:, 9] = 1, data["pmax"], data["pmin"]
    costs = np.column_stack([np.tile([2, 0, 0, 3], (54, 1)), data["quadratic"], data["linear"], data["constant"]])
    case = {"version": "2", "bus": bus, "gen": gen, "gencost": np.vstack([costs, costs])}
    scipy.io.savemat(tmp_path / "case.mat", {"mpc": case})
    assert optimum(tmp_path / "case.mat") == 125947.88142 and optimum(case) == 125947.88142


def test_the_limit_on_sizes_holds_after_unpacking(tmp_path, write, monkeypatch):
    monkeypatch.setattr(limits, "MODEL_FILE_BYTES", 100_000)
    scipy.io.savemat(tmp_path / "big.mat", {"s": {"units": np.zeros((400, 400))}}, do_compression=True)
    scipy.io.savemat(tmp_path / "sparse.mat", {"units": scipy.sparse.csc_matrix((4000, 4000))})
    np.savez_compressed(tmp_path / "big.npz", units=np.zeros((400, 400)))
    for name in ("big.mat", "sparse.mat", "big.npz"):
        with pytest.raises(ValueError, match="the limit"):
            load_case(tmp_path / name, 850)
    with pytest.raises(ValueError, match="units cannot be read"):
        load_case(write("units = zeros(100000, 100000);", "big.m"), 850)
