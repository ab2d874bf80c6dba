"""Files that hold several tables: the sheets of a workbook, or named variables."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from ..._model.text import listed
from .sheet import Cell, Keywords


@dataclass
class Variables:
    """Those of a MATLAB or NumPy file. A field of a struct has a dotted name."""

    wanted: str | None
    arrays: Keywords = field(default_factory=dict)  # of numbers
    texts: dict[str, list[Cell]] = field(default_factory=dict)  # lists of names, and tables with text in them
    headers: dict[str, list[str]] = field(default_factory=dict)  # the comment over a matrix in a script
    unread: dict[str, str] = field(default_factory=dict)  # and why

    def narrow(self) -> None:
        """If a struct is wanted, keep its fields alone."""
        prefix = f"{self.wanted}."
        if any(name.startswith(prefix) for name in (*self.arrays, *self.unread)):
            self.wanted = None
            for entries in (self.arrays, self.texts, self.unread):
                for name in [name for name in entries if not name.startswith(prefix)]:
                    del entries[name]

    def choose(self, fitting: list[str], file: str) -> str:
        """The one that was asked for, or else the only one that fits."""
        everything = [*self.arrays, *self.texts]
        lacking = [self.wanted] if self.wanted else [] if fitting else list(self.unread)
        for name in (name for name in lacking if name in self.unread):
            raise ValueError(f"{name} cannot be read: {self.unread[str(name)]}")
        return choose(everything if self.wanted or not fitting else fitting, self.wanted, "variable", file)


def own_name(variable: str) -> str:
    return variable.rpartition(".")[2]


def choose(found: list[str], wanted: str | None, what: str, name: str) -> str:
    if wanted is None and len(found) == 1:
        return found[0]
    if wanted in found:
        return str(wanted)
    if not found:
        raise ValueError(f"it has no {what} that fits")
    cause = f"it has no {what} {wanted!r}" if wanted else f"it has more than one {what} that may be meant"
    raise ValueError(f"{cause}: name one of {listed(found)}, as in '{name}:{found[0]}'")


@contextmanager
def reading(kind: str) -> Iterator[None]:
    """The libraries raise all sorts of errors on a damaged file; Polars even one that is no `Exception`."""
    try:
        yield
    except (KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:
        raise ValueError(f"cannot read it as {kind}: {str(error) or type(error).__name__}") from None
