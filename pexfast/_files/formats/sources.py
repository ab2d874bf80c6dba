"""Open a file or an object in memory, whatever its format."""

import io
import os
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any, NamedTuple

from ..._model import limits
from ..._model.errors import MissingFileError
from . import binary
from .structures import parse_json
from .text import decoded, text_sheet

_PART = re.compile(r"(.*\.(?:xlsx|xlsm|mat)):(.+)", re.IGNORECASE)
_JSON_START = re.compile(r"[\ufeff\s]*(\{|\[\s*[\[{]|\[[^\]]*,[^\]]*\]\s*$)")


class Variables(NamedTuple):
    """The arrays of a MATLAB file, and the one that was asked for."""

    arrays: dict[str, Any]
    wanted: str | None


class Source(NamedTuple):
    name: str
    content: Any  # a Sheet, Variables, an array, or any structure in memory


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def _binary_content(file: IO[bytes], name: str, part: str | None, limit: int) -> Any:
    """None for text."""
    size = file.seek(0, os.SEEK_END)
    limits.enforce(size, limit, "the file's size in bytes")
    file.seek(0)
    start = file.read(128)
    file.seek(0)
    if start.startswith(b"PK\x03\x04"):
        return binary.workbook_sheet(file, name, part, limit)
    if start.startswith(b"\x93NUMPY"):
        return binary.numpy_array(file, size)
    if (start.startswith(b"MATLAB ") or name.lower().endswith(".mat")) and 0 in start:
        return Variables(binary.matlab_arrays(file, limit), part)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("old or encrypted Excel files are not read: save it as .xlsx or .csv")
    return None


def _text_content(text: IO[str], name: str, decimal: str | None) -> Any:
    is_json = name.lower().endswith(".json") or _JSON_START.match(text.read(4096))
    size = text.seek(0, os.SEEK_END)
    text.seek(0)
    if not is_json:
        return text_sheet(text, name, decimal)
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
def opened(source: Any, what: str, limit: int, encoding: str | None, decimal: str | None) -> Iterator[Source]:
    """Errors raised inside the block get the source's name. `book.xlsx:Sheet` and `file.mat:variable` pick a part."""
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}")
    if not is_path(source):
        with _named_in_errors(what):
            yield Source(what, source)
        return
    name, part = os.fspath(source), None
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
        content = _binary_content(data, name, part, limit)
        if content is not None:
            yield Source(name, content)
            return
        with decoded(data, name, encoding) as text:
            yield Source(name, _text_content(text, name, decimal))
