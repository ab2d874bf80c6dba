"""Polars reads and writes the body of a large table: with it or without, all must come out the same."""

import sys

import numpy as np
import polars
import pytest
from numpy.testing import assert_array_equal

from pexfast import load_dispatches, refine, save_dispatches
from pexfast._files.formats import bulk
from pexfast._files.tables import dispatches
from pexfast._model import limits

from .test_users_files import notes_of

P = np.random.default_rng(0).uniform(100, 400, (900, 3))
LINES = [f"run {row},{a!r},{b!r},{c!r},{row}.5,850" for row, (a, b, c) in enumerate(P.tolist())]
ODDITIES = [
    "plain,1,2,3,,850",
    "  padded , 1 ,2,3,4,850",
    '"quoted",1,2,3,4,850',
    '"a, ""b""\nc",1,2,3,4,850',
    "'=1+1,1e2,+2,.5,-,850",
    "# a comment,1,2,3,4,850",
    "Total,1,2,3,4,850",
    "Total cost,,,,4,",
    "",
    "source,p1,p2,p3,cost,demand",
    "Source: a made-up run",
    "x,1,nan,3,4,850",
    "x,1,,3,4,850",
    "x,1,2,3,4,850,7",
    "x,1,2,3,4,850,",
    "x,1,2,3,4",
    "x,1,two,3,4,850",
    "x,1,2,3,inf,850",
    "\ufeffx,1,2,3,4,850",
    ",1_0,2,3,4,850",
]


@pytest.fixture
def small_blocks(monkeypatch):
    """Returns the sizes of the blocks that Polars reads."""
    sizes, text_block = [], bulk.text_block

    def counted(*arguments):
        block = text_block(*arguments)
        sizes.extend([len(block.numbers)] if block else [])
        return block

    monkeypatch.setattr(bulk, "text_block", counted)
    monkeypatch.setattr(bulk, "WORTH_IT", 0)
    monkeypatch.setattr(bulk, "_MOST_BLOCK", 3000)
    monkeypatch.setattr(dispatches, "_BLOCK_CELLS", 300)
    return sizes


def outcome(source, case):
    def read():
        try:
            table = load_dispatches(source, case)
        except ValueError as error:
            return str(error)
        return repr([table.power.tolist(), table.demand.tolist(), table.reported_cost.tolist(), table.labels])

    return notes_of(read)


@pytest.mark.parametrize("oddity", ODDITIES)
@pytest.mark.parametrize("marks", [{}, {",": ";", ".": ",", "\n": "\r\n"}])
def test_the_same_values_notes_and_messages(walters3, write, monkeypatch, small_blocks, oddity, marks):
    content = "\n".join(["source,p1,p2,p3,cost,demand", *LINES[:600], oddity, *LINES[600:], oddity])
    path = write(content.translate(str.maketrans(marks)))
    quick = outcome(path, walters3)
    assert sum(small_blocks) > 300
    monkeypatch.setitem(sys.modules, "polars", None)
    assert quick == outcome(path, walters3)


def test_without_the_extra_it_is_suggested_once(walters3, tmp_path, monkeypatch, small_blocks):
    monkeypatch.setitem(sys.modules, "polars", None)
    monkeypatch.setattr(bulk, "WORTH_SAYING", 0)
    bulk._suggest_polars.cache_clear()
    notes = notes_of(
        lambda: (save_dispatches(tmp_path / "p.csv", walters3, P), load_dispatches(tmp_path / "p.csv", walters3))
    )[1]
    assert notes.count("pexfast[tables]") == 1
    with pytest.raises(ImportError, match=r"pexfast\[tables\]"):
        save_dispatches(tmp_path / "p.parquet", walters3, P)


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
def test_all_that_is_written_reads_back(walters3, tmp_path, small_blocks, suffix):
    names = ["x"] * 895 + ["=1+1", 'a,"b"', "Total", "# c", ""]
    cost = np.where(np.arange(900) % 7, 1e-7 * P[:, 0], np.nan)
    save_dispatches(
        tmp_path / f"p{suffix}", walters3, P, {"source": names, "cost": cost, "ok": P[:, 0] > 200, "n": np.arange(900)}
    )
    table = load_dispatches(tmp_path / f"p{suffix}", walters3)
    assert_array_equal(table.power, P)
    assert_array_equal(table.reported_cost, cost)
    assert table.labels == {"source": names, "ok": list(map(str, P[:, 0] > 200)), "n": list(map(str, range(900)))}


def test_polars_frames_are_matched_by_name(walters3, small_blocks):
    frame = polars.DataFrame({"p3": P[:, 2], "p1": P[:, 0], "p2": P[:, 1]})
    assert_array_equal(refine(walters3, frame).power, refine(walters3, P).power)
    assert_array_equal(load_dispatches(frame, walters3).power, P)
    with pytest.raises(ValueError, match="row 701, unit 3: the value is missing"):
        load_dispatches(frame.with_columns(frame["p3"].scatter(700, None)), walters3)


def test_parquet_keeps_the_limit_on_sizes(walters3, tmp_path, monkeypatch):
    save_dispatches(tmp_path / "p.parquet", walters3, np.ones((50_000, 3)))
    monkeypatch.setattr(limits, "DISPATCH_FILE_BYTES", 100_000)
    with pytest.raises(ValueError, match="once read is 1,200,000, above the limit"):
        load_dispatches(tmp_path / "p.parquet", walters3)
