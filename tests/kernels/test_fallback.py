"""pexfast goes on when Numba's private parts change."""

import re

import pytest

from pexfast import repair

from ..support import processes
from ..support.systems import ROOT

UNSEEN = "import pexfast.kernels.machine.route as route; route.SEEN_VERSIONS.clear()"
SABOTAGE = {
    # Here everything compiles, but the check of known answers finds a wrong count.
    "wrong": f"{UNSEEN}; import pexfast.kernels.machine.trial as trial; "
    "trial._Numbers.build = lambda build=trial._Numbers.build, **given: build(**given, calls=5)",
    "missing": "numba.njit(lambda: 0)(); del numba.core.codegen.JITCodeLibrary",
    "failing": "import pexfast.kernels.machine.internals as user; "
    "user._UnoptimisedLibrary.finalize = lambda self: 1 / 0",
}
JOB = """
import numba
{}
import pexfast
from pexfast.kernels.machine.route import route
case = pexfast.load_case("sinha40")
print(case.cost(case.lower), pexfast.repair(case, case.lower)[0], route.module.__name__.rpartition(".")[2])
"""


@pytest.mark.slow
def test_the_documented_route_takes_over_and_gives_the_same_bits(sinha40, tmp_path):
    running = [
        processes.start("-c", JOB.format(code), NUMBA_CACHE_DIR=tmp_path / how) for how, code in SABOTAGE.items()
    ]
    for process in running:
        expected = f"{sinha40.cost(sinha40.lower)} {repair(sinha40, sinha40.lower)[0]} documented\n"
        out, messages = processes.finish(process)
        assert out == expected and "documented interface" in messages


@pytest.mark.slow
def test_an_unseen_version_of_numba_is_used_if_it_gives_the_known_answers(tmp_path):
    out, messages = processes.run("-c", JOB.format(UNSEEN), NUMBA_CACHE_DIR=tmp_path)
    assert out.endswith("internals\n") and "documented" not in messages
    assert list(tmp_path.rglob("trial_kernel*.bin"))


def test_only_one_module_imports_private_parts_of_numba():
    documented = r"numba\.extending import|numba\.core import (cgutils|event)$"
    users = {
        path.name
        for path in (ROOT / "pexfast").rglob("*.py")
        for line in re.findall(r"^(?:from|import) numba\..*", path.read_text(encoding="utf-8"), re.M)
        if not re.search(documented, line)
    }
    assert users == {"internals.py"}


def test_without_the_compiler_one_line_says_so():
    process = processes.start("-m", "pexfast", "solve", "walters3", NUMBA_DISABLE_JIT=1)
    assert (
        processes.finish(process, 2)[1] == "pexfast: error: pexfast needs Numba's compiler: unset NUMBA_DISABLE_JIT\n"
    )
