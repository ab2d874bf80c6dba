"""Open a file or an object in memory, whatever its format."""

import io
import os
import re
import stat
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import IO, Any, NamedTuple

from ..._model import limits
from ..._model.errors import MissingFileError
from . import binary
from .matlab import matlab_variables
from .parts import Variables, reading
from .script import script_variables
from .sheet import Row, Source
from .structures import parse_json
from .text import decoded, text_sheet
from .workbook import workbook_sheet

_PART = re.compile(r"(.*\.(?:xlsx|xlsm|mat|m|npz)):(.+)", re.IGNORECASE)
_ASSIGNS = re.compile(r"^[^%#\n=]*=[ \t]*[^\s]", re.MULTILINE)
_JSON_START = re.compile(r"[\ufeff\s]*(\{|\[\s*[\[{]|\[[^\]]*,[^\]]*\]\s*$)")


Fits = Callable[[list[Row]], bool]  # whether a sheet that starts with these rows may be the one


class Opened(NamedTuple):
    name: str
    content: Source  # a Sheet, Variables, an array, or any structure in memory


def is_path(source: Source) -> bool:
    return isinstance(source, str | os.PathLike)


def _zipped_content(file: IO[bytes], name: str, part: str | None, limit: int, fits: Fits) -> Any:
    with reading("a workbook or a .npz file"):
        archive = zipfile.ZipFile(file)
    is_numpy = all(member.endswith(".npy") for member in archive.namelist())
    unzipped = sum(member.file_size for member in archive.infolist())
    limits.enforce(
        unzipped, limit if is_numpy else min(limit, limits.UNSTREAMED_FILE_BYTES), "its size in bytes once unzipped"
    )
    return binary.numpy_variables(archive, part, limit) if is_numpy else workbook_sheet(file, name, part, fits)


def _binary_content(file: IO[bytes], name: str, part: str | None, limit: int, fits: Fits) -> Any:
    """None for text."""
    size = file.seek(0, os.SEEK_END)
    limits.enforce(size, limit, "the file's size in bytes")
    file.seek(0)
    start = file.read(128)
    file.seek(0)
    if start.startswith(b"PK\x03\x04"):
        return _zipped_content(file, name, part, limit, fits)
    if start.startswith(b"\x93NUMPY"):
        if (array := binary.numpy_array(file, size, limit)) is None:
            raise ValueError("it holds Python objects, which are not read: save it as an array of numbers")
        return array
    if start.startswith(b"PAR1") and (min(start) < 9 or 0x15 in start):
        return binary.parquet_frame(file, limit)
    if (start.startswith(b"MATLAB ") or name.lower().endswith(".mat")) and 0 in start:
        return matlab_variables(file, part, limit)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("old or encrypted Excel files are not read: save it as .xlsx or .csv")
    return None


def _text_content(text: IO[str], name: str, part: str | None, decimal: str | None) -> Any:
    start = text.read(1 << 16)
    size = text.seek(0, os.SEEK_END)
    text.seek(0)
    if name.lower().endswith(".m") and _ASSIGNS.search(start):
        limits.enforce(size, limits.MODEL_FILE_BYTES, "the script's size in bytes")
        return script_variables(text.read(), part, 4 * limits.MODEL_FILE_BYTES)
    if not (name.lower().endswith(".json") or _JSON_START.match(start[:4096])):
        return text_sheet(text, name, decimal, size)
    limits.enforce(size, limits.UNSTREAMED_FILE_BYTES, "the file's size in bytes")
    return parse_json(text.read())


@contextmanager
def _named_in_errors(name: str) -> Iterator[None]:
    try:
        yield
    except UnicodeError as error:
        raise ValueError(f"{name}: cannot decode it ({error}); give its encoding with encoding= (--encoding)") from None
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


@contextmanager
def opened(
    source: Source, what: str, limit: int, encoding: str | None, decimal: str | None, fits: Fits
) -> Iterator[Opened]:
    """Errors raised inside the block get the source's name. `book.xlsx:Sheet` and `file.mat:variable` pick a part."""
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}")
    if not is_path(source):
        with _named_in_errors(what):
            yield Opened(what, source)
        return
    name = os.fspath(source)
    part = None
    if not os.path.exists(name) and (match := _PART.fullmatch(name)):
        name, part = match.groups()
    path = os.path.expanduser(name)
    if not os.path.exists(path):
        raise MissingFileError(f"{name}: no such file")
    if os.path.isdir(path):
        raise ValueError(f"{name}: this is a folder, not a file")
    with open(path, "rb") as file, _named_in_errors(name):
        data: IO[bytes] = file
        if not stat.S_ISREG(os.fstat(file.fileno()).st_mode):  # a pipe cannot be read twice
            limit = limits.MODEL_FILE_BYTES
            data = io.BytesIO(file.read(limit + 1))
        content = _binary_content(data, name, part, limit, fits)
        with nullcontext() if content is not None else decoded(data, name, encoding) as text:
            content = content if text is None else _text_content(text, name, part, decimal)
            if isinstance(content, Variables):
                content.narrow()
            yield Opened(name, content)
