import os
import signal
import subprocess
import sys

import numpy as np
import polars
import pytest

from pexfast import load_dispatches, save_dispatches
from pexfast._files.formats import bulk
from pexfast._model import limits

from ..support import processes
from ..support.systems import DATA, uniform

pytestmark = pytest.mark.filterwarnings("ignore::pexfast.ReadingNote")


@pytest.mark.parametrize(
    "line",
    [
        "solve mine.csv --demand 850 -o ./mine.csv",
        "solve link.csv --demand 850 -o mine.csv",
        "solve mine.csv --demand 850 -o hard.csv",
        "solve walters3 --profile load.csv:demand -o load.csv",
        "solve walters3 --demand load.csv -o load.csv",
        "solve walters3 --losses b.csv -o b.csv",
    ],
)
def test_an_input_is_never_replaced(command, write, tmp_path, line):
    write((DATA / "walters3.csv").read_text(), "mine.csv")
    write("demand\n600\n700\n", "load.csv")
    write("0,0,0\n" * 3, "b.csv")
    os.symlink("mine.csv", "link.csv")
    os.link("mine.csv", "hard.csv")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert "an input of this run" in command(line, 2)[1][-1]
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


def test_a_full_standard_output_leaves_the_old_file(write, tmp_path):
    with open("/dev/full", "w") as full:
        line = [sys.executable, "-m", "pexfast", "solve", "walters3", "-o", write("old")]
        assert subprocess.run(line, stdout=full, stderr=subprocess.DEVNULL).returncode == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


TERMINATED = """
import os, signal, sys, pexfast
class Label:
    def __str__(self):
        os.kill(os.getpid(), signal.SIGTERM)
pexfast.save_dispatches(sys.argv[1], pexfast.load_case("walters3"), [1, 2, 3], {"label": [Label()]})
"""


def test_sigterm_leaves_no_draft(write, tmp_path):
    processes.run("-c", TERMINATED, write("old"), status=-signal.SIGTERM)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


FULL_DISK = """
import resource, signal, sys
from pexfast._cli.main import main
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
sys.exit(main(["refine", "sinha40", "--random", "3000", "-o", sys.argv[1]]))
"""


def test_a_failed_parquet_write_is_one_line(tmp_path, command):
    command("refine sinha40 --random 2")
    err = processes.run("-B", "-c", FULL_DISK, tmp_path / "p.parquet", status=2)[1]
    assert "Traceback" not in err and not list(tmp_path.iterdir())


@pytest.mark.parametrize("kind", [polars.Duration, polars.Binary, polars.Int128])
def test_a_large_parquet_file_with_a_rare_type(walters3, tmp_path, kind):
    count = 20_000
    other = polars.Series([b"\xff"] * count) if kind == polars.Binary else polars.Series(range(count)).cast(kind)
    whole = polars.Series([1] * count, dtype=polars.Int128)
    polars.DataFrame({"other": other, "p1": whole, "p2": 2.0, "p3": 3.0}).write_parquet(tmp_path / "p.parquet")
    assert load_dispatches(tmp_path / "p.parquet", walters3).power.sum() == 6 * count


@pytest.mark.parametrize("suffix", [".csv", ".json", ".parquet"])
def test_odd_labels_read_back(walters3, tmp_path, suffix):
    columns = {"note": ["a\n\nb", "a\rb", "a\r\n\r\nb"], "2025": ["x", "y", "z"], "g7": ["1", "2", "3"]}
    save_dispatches(tmp_path / f"p{suffix}", walters3, uniform(walters3, 3), columns)
    assert load_dispatches(tmp_path / f"p{suffix}", walters3).labels == columns


def test_both_readers_agree_on_a_bare_decimal_comma(walters3, write, monkeypatch):
    path = write("cost;p1;p2;p3\n" + "8,5;1,5;2;3\n" * 20_000 + "1515,;1;2;3\n")
    careful = load_dispatches(path, walters3).reported_cost
    monkeypatch.setattr(bulk, "WORTH_IT", 0)
    assert careful[-1] == load_dispatches(path, walters3).reported_cost[-1] == 1515


def test_large_json_that_pexfast_wrote_is_streamed(walters3, tmp_path, monkeypatch, command):
    monkeypatch.setattr(limits, "WHOLE_TEXT_BYTES", 100)
    (tmp_path / "shown.json").write_text(command("refine walters3 --random 9 --json -o p.json")[0])
    saved, shown = (load_dispatches(tmp_path / name, walters3).power for name in ("p.json", "shown.json"))
    assert saved.shape == (9, 3) and np.array_equal(saved, shown)


REFUSALS = """
import resource, sys, pexfast
case = pexfast.load_case("walters3")
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + (400 << 20),) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
for path in sys.argv[1:]:
    readers = [lambda: pexfast.load_case(path, 5), lambda: pexfast.load_dynamic_case("walters3", path)]
    for read in readers + [lambda: pexfast.load_dispatches(path, case)] * ("tall" not in path):
        try:
            read()
        except ValueError as error:
            assert "above the limit" in str(error), error
        else:
            sys.exit(path)
"""


@pytest.mark.slow
def test_what_is_too_large_is_refused_in_little_memory(write):
    files = {
        "row.csv": "1," * 15_000_000,
        "row.txt": "1 " * 15_000_000,
        "tall.csv": ("1," * 99 + "1\n") * 100_000,
        "long.m": "x = 1;\n" * 6_000_000,
        "code.m": "x = 1;\n" * 200_000,
        "large.json": "[" + "[1,2,3]," * 5_000_000 + "[1,2,3]]",
    }
    processes.run("-c", REFUSALS, *(write(text, name) for name, text in files.items()))
