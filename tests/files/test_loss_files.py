import json

import numpy as np
import pandas as pd
import pytest
import scipy.io

from pexfast import ReadingNote, load_case

from ..support.systems import DATA

B = np.array([[0.0218, 0.0093, 0.0028], [0.0091, 0.0228, 0.0017], [0.0028, 0.0017, 0.0179]])
B0, B00 = np.array([0.0003, 0.0031, 0.0015]), 0.0004
P = np.array([3.0, 2.5, 1.2])  # per unit
QUADRATIC_PART = 100 * P @ B @ P
WHOLE = QUADRATIC_PART + 100 * (B0 @ P + B00)


def lines(matrix, prefixes=("",) * 9, separator=" "):
    return "".join(
        f"{prefix}{separator.join(map(str, row))}\n"
        for prefix, row in zip(prefixes, np.atleast_2d(matrix), strict=False)
    )


def loss(source, base=100):
    return load_case("walters3", losses=source, loss_base=base).loss(100 * P)


BACKWARDS = [2, 1, 0]
FORMS = {
    "blocks": f"{lines(B)}\n{lines(B0)}\n{B00}\n",
    "B0 in a column": f"{lines(B)}{lines(B0[:, None])}{B00}\n",
    "decimal commas": f"Loss data;;\n{lines(B, separator=';')}{lines(B0, separator=';')}{B00};;\n".replace(".", ","),
    "headings": f"B =\n{lines(B)}B00 = {B00}\nB0:\n{lines(B0)}",
    "comment headings": f"# B\n{lines(B)}# B0\n{lines(B0)}# B00\n{B00}\n",
    "terms": f"term,1,2,3\n{lines(B, ['B,'] * 3, ',')}{lines(B0, ['B0,'], ',')}B00,{B00},,\nbase,100\n",
    "named in another order": f",G3,G2,G1\n{lines(B[:, BACKWARDS], ['G1,', 'G2,', 'G3,'], ',')}"
    f"{lines(B0[BACKWARDS], ['B0,'], ',')}B00,{B00}\n",
    "JSON": json.dumps({"B": B.tolist(), "B0": B0.tolist(), "B00": B00}),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(write, form):
    assert loss(write(FORMS[form])) == pytest.approx(WHOLE, rel=1e-12)


def test_b_alone(write, tmp_path):
    np.save(tmp_path / "b.npy", B)
    for source in (
        write(lines(B)),
        write(pd.DataFrame(B).to_csv(), "frame.csv"),
        tmp_path / "b.npy",
        pd.DataFrame(B),
        B,
    ):
        assert loss(source) == pytest.approx(QUADRATIC_PART, rel=1e-12)


def test_matlab(tmp_path):
    scipy.io.savemat(tmp_path / "b.mat", {"B": B, "B0": B0, "B00": B00, "baseMVA": 100})
    assert loss(tmp_path / "b.mat", None) == pytest.approx(WHOLE, rel=1e-12)


def test_losses_inside_the_unit_table():
    units = pd.read_csv(DATA / "walters3.csv").to_dict("list") | {"demand": 850}
    terms = {"B": B.tolist(), "B0": B0.tolist(), "B00": B00, "base": 100}
    for source in (units | terms, units | {"losses": terms}):
        assert load_case(source).loss(100 * P) == pytest.approx(WHOLE, rel=1e-12)


@pytest.mark.parametrize(
    ("text", "base", "message"),
    [
        (FORMS["blocks"], None, "implausible.*probably per unit"),
        (FORMS["terms"], 10, "state a base of 100"),
        (lines(B[:2]), 100, "B has 6 numbers"),
        (lines(np.eye(4) / 100), 100, "line 1 has 4 numbers"),
        (lines(B) + "0.1 0.2\n", 100, "B0 has 2 numbers"),
        ("B (x 10^-2)\n" + lines(B), 100, "holds a factor"),
        (FORMS["blocks"] + "7\n", 100, "B00 has 2 numbers"),
    ],
)
def test_refusals(write, text, base, message):
    with pytest.raises(ValueError, match=message):
        loss(write(text), base)


def test_forgotten_losses_get_a_note():
    with pytest.warns(ReadingNote, match="without losses.*gaing6_losses.csv"):
        load_case(DATA / "gaing6.csv", 1263)
