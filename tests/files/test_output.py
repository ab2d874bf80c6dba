import csv
import os

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from pexfast import Case, load_dispatches, save_dispatches

from ..support.systems import uniform

pytestmark = pytest.mark.filterwarnings("ignore::pexfast.ReadingNote")

texts = (
    st.text(
        st.sampled_from(" ,;|\t\n\"'=+-@#%/()[]{}.1eüp") | st.characters(categories=["L", "N"]), min_size=1, max_size=8
    )
    .map(str.strip)
    .filter(bool)
)


@pytest.mark.parametrize("suffix", [".csv", ".json", ".npy"])
@pytest.mark.parametrize("count", [0, 1, 3, 20_000])
def test_outputs_come_back_bit_for_bit(walters3, tmp_path, suffix, count):
    p = uniform(walters3, count)
    save_dispatches(tmp_path / f"p{suffix}", walters3, p)
    assert_array_equal(load_dispatches(tmp_path / f"p{suffix}", walters3).power, p)


@given(
    st.lists(texts.filter(lambda text: text != "nan"), min_size=1, max_size=4, unique=True),
    st.lists(texts, min_size=1, max_size=4),
    st.sampled_from([".csv", ".json"]),
)
def test_any_names_and_labels_come_back(tmp_path_factory, units, labels, suffix):
    case = Case(unit=units, pmin=[0] * len(units), pmax=9, quadratic=0, linear=1, constant=0, demand=1)
    path, p = tmp_path_factory.getbasetemp() / f"labels{suffix}", uniform(case, len(labels))
    save_dispatches(path, case, p, {"source": labels, "demand": 5})
    table = load_dispatches(path, case)
    assert (table.labels, table.demand.tolist()) == ({"source": labels}, [5] * len(labels))
    assert_array_equal(table.power, p)


# As version 0.1 writes them. Users keep such files, so these stay as they are when the format grows.
STORED = {
    "0.1.csv": "source,demand,cost,repaired,p1,p2,p3\n'=GA,850.0,8234.5,True,300.25,400.0,149.75\n",
    "0.1.json": '[\n{"source": "=GA", "demand": 850.0, "cost": 8234.5, "repaired": true, '
    '"p1": 300.25, "p2": 400.0, "p3": 149.75}\n]',
}


@pytest.mark.parametrize("name", STORED)
def test_stored_files_open_whole(walters3, write, name):
    table = load_dispatches(write(STORED[name], name), walters3)
    assert table.labels == {"source": ["=GA"], "repaired": ["True"]}
    assert (table.demand[0], table.reported_cost[0], table.power.tolist()) == (850, 8234.5, [[300.25, 400, 149.75]])


def test_a_formula_stays_text(walters3, tmp_path):
    save_dispatches(tmp_path / "p.csv", walters3, uniform(walters3, 4), {"@name": ["=1+1", "-A1", "-2.5", "a=b"]})
    with open(tmp_path / "p.csv", newline="") as file:
        assert [row[0] for row in csv.reader(file)] == ["'@name", "'=1+1", "'-A1", "-2.5", "a=b"]


def test_a_failed_write_leaves_the_old_file_and_nothing_else(walters3, write, tmp_path):
    class Interrupting:
        def __str__(self):
            raise KeyboardInterrupt

    path = write("old")
    with pytest.raises(KeyboardInterrupt):
        save_dispatches(path, walters3, uniform(walters3, 20_000), {"label": [*["x"] * 19_999, Interrupting()]})
    assert (os.listdir(tmp_path), path.read_text()) == (["table.csv"], "old")


def test_a_link_and_a_mode_are_kept(walters3, write, tmp_path):
    path = write("old")
    path.chmod(0o640)
    (tmp_path / "link.csv").symlink_to(path)
    save_dispatches(tmp_path / "link.csv", walters3, [1, 2, 3])
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("p1,p2,p3\n1.0,2.0,3.0\n", 0o640)


@pytest.mark.parametrize(
    ("name", "columns", "message"),
    [
        ("p.xls", None, "must end in"),
        ("absent/p.csv", None, "folder does not exist"),
        ("p.npy", {"demand": 1}, "outputs alone"),
        ("p.csv", {"label": ["one"]}, "has 1 values"),
        ("p.csv", {"p2": 1}, "name of a unit's output"),
    ],
)
def test_refusals(walters3, tmp_path, name, columns, message):
    with pytest.raises(ValueError, match=message):
        save_dispatches(tmp_path / name, walters3, np.ones((2, 3)), columns)
