"""Every kind of array gives the result of its float64 copy, with no further compilation."""

import numpy as np
import pandas as pd
import pytest
from numba.core import event
from numpy.testing import assert_array_equal

from pexfast import check, refine, repair

BATCH = np.array([[400.0, 300, 150], [120, 380, 60], [590, 110, 190], [300, 300, 100]])


def read_only(array):
    return np.frombuffer(array.tobytes()).reshape(array.shape)


FORMS = {
    "float32": lambda p: p.astype(np.float32),
    "integer": lambda p: p.astype(np.int16),
    "big-endian": lambda p: p.astype(">f8"),
    "fortran": np.asfortranarray,
    "strided": lambda p: np.repeat(p, 2, axis=1)[:, ::2],
    "unaligned": lambda p: np.frombuffer(b"x" + p.tobytes(), offset=1).reshape(p.shape),
    "read-only": read_only,
    "list": np.ndarray.tolist,
    "frame": pd.DataFrame,
    "named frame": lambda p: pd.DataFrame(p, columns=["p1", "p2", "p3"])[["p3", "p1", "p2"]],
}


def answers(case, p):
    return [refine(case, p).power, repair(case, p), case.cost(p), case.incremental_cost(p), check(case, p).mismatch]


@pytest.mark.parametrize("form", FORMS)
def test_forms(walters3, form):
    expected = answers(walters3, BATCH)
    with event.install_recorder("numba:compile") as compilations:
        found = answers(walters3, FORMS[form](BATCH))
    assert not compilations.buffer
    for one, other in zip(found, expected, strict=True):
        assert_array_equal(one, other)


@pytest.mark.parametrize("shape", [(0,), (2, 2), (2, 0), ()])
def test_leading_axes_are_kept(walters3, shape):
    found = answers(walters3, np.resize(BATCH, (*shape, 3)))
    assert [np.shape(each) for each in found] == [(*shape, 3), (*shape, 3), shape, (*shape, 3), shape]


def test_one_dispatch_gives_python_scalars(walters3):
    result = refine(walters3, BATCH[0])
    assert [type(each) for each in (result.cost, result.iterations, result.converged)] == [float, int, bool]


def test_a_frame_with_other_columns_is_refused(walters3):
    with pytest.raises(ValueError, match="not units: demand"):
        refine(walters3, pd.DataFrame(BATCH, columns=["p1", "p2", "p3"]).assign(demand=700))
