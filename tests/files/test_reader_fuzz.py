"""Whatever a file holds, a reader returns something whole or raises a ValueError."""

import io
import json

import numpy as np
import pandas as pd
import polars
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from pexfast import load_case, load_dispatches
from pexfast._files.tables.profiles import Reading, read_profile

from .test_binary_files import SCRIPT
from .test_dispatch_files import FORMS as DISPATCH_FORMS
from .test_loss_files import FORMS as LOSS_FORMS
from .test_unit_files import COLUMNS
from .test_unit_files import FORMS as UNIT_FORMS
from .test_users_files import INPUTS

pytestmark = pytest.mark.filterwarnings("ignore::pexfast.ReadingNote")

WORDS = [*COLUMNS, *"abcdef", "unit", "zones", "demand", "cost", "p1", "p2", "p3", "B", "B0", "base", "losses", "units"]
TOKENS = [
    *WORDS,
    "data",
    "columns",
    "MW",
    "-4",
    "0.5",
    "0,5",
    "1e999",
    "nan",
    "10-20",
    "alpha",
    "...",
    "end",
    *"0123[](\"'#,;|=- %{}^*/:)\t\n\r\0²٣",
]


def stored(save):
    file = io.BytesIO()
    save(file)
    return file.getvalue()


TEXTS = [text.encode() for forms in (UNIT_FORMS, DISPATCH_FORMS, LOSS_FORMS) for text in forms.values()]
BINARIES = [
    stored(lambda file: np.save(file, np.ones((2, 3)))),
    stored(lambda file: scipy.io.savemat(file, {"B": np.eye(3) / 1e5}, do_compression=True)),
    stored(lambda file: pd.DataFrame(COLUMNS).to_excel(file)),
    stored(lambda file: np.savez(file, **COLUMNS)),
    stored(lambda file: polars.DataFrame(COLUMNS, strict=False).write_parquet(file)),
    *(path.read_bytes() for path in sorted(INPUTS.glob("*.mat"))),
]
TEXTS += [path.read_bytes() for path in sorted(INPUTS.iterdir()) if path.suffix in (".csv", ".txt")]
SCRIPTS = [SCRIPT.encode(), *(path.read_bytes() for path in sorted(INPUTS.glob("*.m")))]


@st.composite
def damaged(draw, samples):
    content = draw(st.sampled_from(samples))
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(content)))
        content = content[:at] + draw(st.sampled_from(["", *TOKENS])).encode() + content[at + draw(st.integers(0, 9)) :]
    return content


values = st.recursive(
    st.none() | st.booleans() | st.integers(0, 500) | st.floats() | st.sampled_from(TOKENS),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(WORDS), inner, max_size=4),
    max_leaves=12,
)
changed_columns = st.dictionaries(st.sampled_from(WORDS), values, max_size=2).map(lambda changes: COLUMNS | changes)
contents = st.one_of(
    damaged(TEXTS),
    damaged(BINARIES),
    st.binary(max_size=40),
    st.lists(st.sampled_from(TOKENS), max_size=30).map(lambda tokens: "".join(tokens).encode()),
    (values | changed_columns).map(lambda value: json.dumps(value).encode()),
)


@pytest.mark.slow
@settings(max_examples=700)
@given(st.tuples(contents, st.just("txt")) | st.tuples(damaged(SCRIPTS), st.just("m")))
def test_readers_never_crash(walters3, tmp_path_factory, drawn):
    content, path = drawn[0], tmp_path_factory.getbasetemp() / f"fuzz.{drawn[1]}"
    path.write_bytes(content)
    readers = (
        lambda: load_case(path, 900).upper,
        lambda: load_case("walters3", losses=path, loss_base=100).upper,
        lambda: load_case(path, 900, columns=list(COLUMNS)).upper,
        lambda: load_case("walters3", emissions=path).upper,
        lambda: load_dispatches(path, walters3).power,
        lambda: np.nan_to_num(read_profile(path, Reading(labels=walters3.labels)).demand),
    )
    for read in readers:
        try:
            numbers = read()
        except ValueError as error:
            assert str(error)
        else:
            assert np.isfinite(numbers).all()
