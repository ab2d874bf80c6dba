"""What earlier releases stored still opens, and what this one stores names only public classes."""

import copy
import pickle
import pickletools

import pytest
from numpy.testing import assert_array_equal

import pexfast

from . import processes
from .systems import OPTIMA, ROOT, oracle_of

VERSION_1 = ROOT / "tests" / "released" / "version1"


@pytest.fixture
def objects():
    return pickle.loads((VERSION_1 / "objects.pickle").read_bytes())


@pytest.mark.parametrize("suffix", ["csv", "json", "npy"])
def test_refined_dispatches(suffix):
    table = pexfast.load_dispatches(
        VERSION_1 / f"chiang10_refined.{suffix}", pexfast.load_case("chiang10"), orient="rows"
    )
    assert oracle_of("chiang10").cost(table.power).sum() == pytest.approx(6141.711872, abs=1e-6)


@pytest.mark.parametrize("suffix", ["csv", "json"])
def test_solved_dispatches(suffix):
    table = pexfast.load_dispatches(VERSION_1 / f"sinha13_solved.{suffix}", pexfast.load_case("sinha13"))
    assert dict(zip(table.demand, oracle_of("sinha13").cost(table.power), strict=True)) == pytest.approx(
        OPTIMA["sinha13"]
    )


@pytest.mark.parametrize("again", [lambda each: each, lambda each: pickle.loads(pickle.dumps(each)), copy.deepcopy])
def test_pickles(objects, again):
    objects = again(objects)
    for name in ("gaing15", "chiang10"):
        assert pexfast.solve(objects[name]).cost == pytest.approx(next(iter(OPTIMA[name].values())), abs=1e-5)
        assert_array_equal(objects[name].lower, oracle_of(name).lower)
    assert objects["refined"].cost[0] == pytest.approx(32930.354213, abs=1e-6)
    assert objects["solved"].cost == pytest.approx(32704.450051, abs=1e-6)
    assert [type(each) for each in objects["checked"].violations] == [pexfast.Violation] * 3
    assert objects["dispatches"].power.shape[1] == 10
    assert all(map(repr, objects.values()))


def test_an_old_pickle_opens_before_pexfast_is_imported():
    program = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb'))['gaing15'].n_units)"
    assert processes.run("-c", program, VERSION_1 / "objects.pickle")[0] == "15\n"


def test_new_pickles_name_public_classes_and_hold_a_version(objects):
    for each in (*objects.values(), pexfast.InfeasibleError("x"), pexfast.refine):
        words = [word for _, word, _ in pickletools.genops(pickle.dumps(each)) if isinstance(word, str)]
        assert {word for word in words if word.startswith("pexfast")} == {"pexfast"}
    for each in objects.values():
        state = each.__getstate__()
        with pytest.raises(ValueError, match="version 3, from a later pexfast"):
            object.__new__(type(each)).__setstate__(state | {"version": state["version"] + 1})
