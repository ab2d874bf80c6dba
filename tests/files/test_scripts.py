"""MATLAB scripts and MATPOWER cases. The costs are from GNU Octave and SLSQP."""

import numpy as np
import pytest

from pexfast import load_case, load_dynamic_case, solve

from .test_users_files import INPUTS, notes_of

pytestmark = pytest.mark.filterwarnings("ignore::pexfast.ReadingNote")

UNITS = (INPUTS / "m_fprintf.m").read_text()


@pytest.mark.parametrize(
    ("name", "cost"),
    [
        ("m_local_function.m", 3294.7),
        ("m_after_return.m", 3294.7),
        ("m_fprintf.m", 3294.7),
        ("m_d_exponent.m", 3294.7),
        ("m_calls_script.m", 3333.1),
        ("script_computes_loss.m", 3087.5243),
        ("script_many_working_variables.m", 3223.20),
        ("script_cost_and_limits.m", 4196.5691),
        ("script_cost_and_limits.m:cost+mwlimits", 4196.5691),
        ("script_zones_in_cells.m", 3021.75),
        ("script_struct_per_unit.m", 3017.75),
        ("script_c_and_capital_c.m", 3017.75),
        ("script_guessed_order.m", 48635.704),
    ],
)
def test_scripts(name, cost):
    assert solve(load_case(f"{INPUTS}/{name}", 300 if "struct" in name else None)).cost == pytest.approx(cost, abs=1e-3)


def test_what_a_script_loads_or_calls(write):
    case, notes = notes_of(lambda: load_case(INPUTS / "m_loads_mat.m"))
    assert case.upper.tolist() == [150] * 3 and "m_newer.mat" in notes
    assert "derate, which was not followed" in notes_of(lambda: load_case(write(UNITS + "derate\nclc", "s.m")))[1]
    assert load_case(write(UNITS + "s", "s.m")).demand == 400


@pytest.mark.parametrize(
    ("code", "value"),
    [
        ("-2^2 + 404", 400),
        ("2^-1*800", 400),
        ("1200 - 500 - 300", 400),
        ("1600/2/2", 400),
        ("v(end) + v(1)", 400),
        ("w(2)", 400),
        ("s.a{2}", 350),
        ("h(2, 1)", 400),
    ],
)
def test_arithmetic(write, code, value):
    setting = "v = 100:100:300; w = 800./[1 2]; s.a = {1, 350}; h = [100; 200].*[1 2]';"
    assert load_case(write(f"{UNITS}{setting}\ndemand = {code};", "s.m")).demand == value


@pytest.mark.parametrize(
    "code",
    [
        "for k = 1:3 pmax(k) = 0.8*pmax(k); end",
        "if x, return, end\npmax = [1 2 3];",
        "pmax = [1 2 3 @ 4];",
        "x = (1 + ;\nif y\n pmax = [1 2 3];",
        "if x != 2\n pmax = [1 2 3];\nendif",
        "pmax = [2 2 2]*2^3^2;",
        "for pmax = 1:3, end",
    ],
)
def test_what_may_change_is_refused(write, code):
    with pytest.raises(ValueError, match=r"pmax.*line \d+ (computes it|has a syntax error)"):
        load_case(write(UNITS + code, "s.m"))


@pytest.mark.parametrize(
    "code", ["x = (1 + ;", "for k = 1:2\n y = 3 $ 4;\nend", "# Octave\nif x != 2\n y += 1;\nendif", "clear all"]
)
@pytest.mark.parametrize("opening", ["", "function main()\n"])
def test_what_an_error_cannot_touch_is_read(write, opening, code):
    assert solve(load_case(write(opening + UNITS + code, "s.m"))).cost == pytest.approx(3294.7)


def test_zones_of_unequal_number(write):
    with pytest.raises(ValueError, match="out of reach.*to 540 MW"):
        load_case(write(UNITS + "poz = {{[10 20], [90 110]}, {}, [250 310]};", "s.m"), 550.5)


def test_an_array_of_structs(write):
    text = "".join(f"g({k}).pmax = {100 * k}; g({k}).linear = {k};\n" for k in (1, 2))
    assert solve(load_case(write(text, "s.m"), 150)).cost == 200


def test_a_long_table_is_read_as_a_short_one_is(write):
    table = np.column_stack([np.zeros(300), np.arange(1, 301), np.ones(300)])
    rows = "".join(f"\t{a:g} {b:g} {c:g}; % unit\n" for a, b, c in table)
    names = "".join(f"'G{at}';\n" for at in range(300))
    text = f"% pmin pmax linear\nunits = [\n{rows}];\nnames = {{\n{names}}};\nx = f(1);"
    case = load_case(f"{write(text, 's.m')}:units+names", 10)
    assert case.upper.tolist() == table[:, 1].tolist() and case.labels[-1] == "G299"


def test_matpower_ramps_and_constraints():
    assert solve(load_dynamic_case(INPUTS / "matpower_ramps.m", [200, 380])).cost == pytest.approx(10880)
    with pytest.raises(ValueError, match="field A adds constraints"):
        load_case(INPUTS / "mp_sparse_A.m")
