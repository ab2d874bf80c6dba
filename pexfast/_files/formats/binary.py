"""Workbooks, NumPy files and MATLAB files."""

import math
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np

from ..._model import limits
from ..._model.errors import require
from ..._model.text import listed
from .numerals import count_numbers
from .sheet import Row, Sheet, rows_of


@contextmanager
def _reading(kind: str) -> Iterator[None]:
    """These libraries raise all sorts of errors on a damaged file."""
    try:
        yield
    except Exception as error:
        raise ValueError(f"cannot read it as {kind}: {error or type(error).__name__}") from None


def choose(found: list[str], wanted: str | None, what: str, name: str) -> str:
    if wanted is None and len(found) == 1:
        return found[0]
    if wanted in found:
        return str(wanted)
    if not found:
        raise ValueError(f"it has no {what} that fits")
    cause = f"it has no {what} {wanted!r}" if wanted else f"it has more than one {what} that may be meant"
    raise ValueError(f"{cause}: name one of {listed(found)}, as in '{name}:{found[0]}'")


def _worksheet_rows(values: Any, formulas: Any) -> Iterator[Row]:
    def cell_lists() -> Iterator[Any]:
        values.reset_dimensions(), formulas.reset_dimensions()  # the size that a file states may be wrong
        for cells, written in zip(values.values, formulas.values, strict=True):
            for value, formula in zip(cells, written, strict=True):
                if value is None and formula is not None and '""' not in str(formula):
                    raise ValueError(f"the formula {formula} has no stored value; save the file from a spreadsheet")
            yield cells

    with _reading("a workbook"):
        yield from rows_of(cell_lists())


def workbook_sheet(file: IO[bytes], name: str, part: str | None, limit: int) -> Sheet:
    openpyxl = require("openpyxl", "xlsx", "reading a workbook")
    with _reading("a workbook"):
        unzipped = sum(member.file_size for member in zipfile.ZipFile(file).infolist())
    limits.enforce(unzipped, min(limit, limits.UNSTREAMED_FILE_BYTES), "its size in bytes once unzipped")
    with _reading("a workbook"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles
        values, formulas = (openpyxl.load_workbook(file, read_only=True, data_only=only) for only in (True, False))
    sheets = {page.title: Sheet(name, _worksheet_rows(page, formulas[page.title])) for page in values.worksheets}
    tables = [
        title for title, sheet in sheets.items() if part or any(count_numbers(row.cells) for row in sheet.peek(100))
    ]
    return sheets[choose(tables, part, "sheet", name)]


def numpy_array(file: IO[bytes], size: int) -> np.ndarray:
    with _reading("a .npy file"):
        npy = np.lib.format
        read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)
        if math.prod(shape) * max(dtype.itemsize, 1) > size:
            raise ValueError(f"it is too short for its shape {shape}")
        file.seek(0)
        return np.load(file, allow_pickle=False)


def matlab_arrays(file: IO[bytes], limit: int) -> dict[str, np.ndarray]:
    """The numeric variables."""
    scipy_io = require("scipy.io", "mat", "reading a MATLAB file")
    if file.read(10) == b"MATLAB 7.3":
        raise ValueError("MATLAB's format 7.3 is not read: save it with save(..., '-v7')")
    with _reading("a MATLAB file"):
        listing = scipy_io.whosmat(file)
    shapes = {name: shape for name, shape, kind in listing if kind.startswith(("double", "single", "int", "uint"))}
    limits.enforce(8 * sum(map(math.prod, shapes.values())), limit, "the size of its variables in bytes")
    with _reading("a MATLAB file"):
        variables = scipy_io.loadmat(file, variable_names=list(shapes))
        return {name: variables[name] for name in shapes}
