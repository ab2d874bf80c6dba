"""Errors shared across the facade."""

from importlib import import_module
from types import ModuleType


class InfeasibleError(ValueError):
    """A demand, a profile or a cap that cannot be met. The message says what can.

    Examples
    --------
    >>> pexfast.solve(pexfast.load_case("walters3"), demand=5000)
    Traceback (most recent call last):
    pexfast.InfeasibleError: a demand of 5000 MW is out of reach: the units can meet 250 to 1200 MW
    """

    _cause = ""

    @classmethod
    def because(cls, subject: str, cause: str) -> "InfeasibleError":
        """Make an error that keeps its cause apart, so that a caller can put it under another subject."""
        error = cls(f"{subject}: {cause}")
        error._cause = cause
        return error

    def under(self, subject: str) -> "InfeasibleError":
        """Return an error with the same cause under another subject."""
        return self.because(subject, self._cause or str(self))


class UndecidedError(ValueError):
    """A search ended without finding anything feasible, and without proving that there is nothing."""


class MissingFileError(FileNotFoundError, ValueError):
    """Caught both as bad input and as a missing file."""


class ReadingNote(UserWarning):
    """A warning that says what a reader inferred from a file, or left out of it.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", pexfast.ReadingNote)  # accept nothing that was inferred
    ...     pexfast.load_case("walters3").n_units
    3
    """


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module.partition('.')[0]}: install the extra pexfast[{extra}], "
            f'for example with pip install ".[{extra}]" in a clone'
        ) from error
