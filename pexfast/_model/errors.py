"""Errors shared across the facade."""

from importlib import import_module
from types import ModuleType


class InfeasibleError(ValueError):
    """No dispatch meets the demand."""


class MissingFileError(FileNotFoundError, ValueError):
    """Caught both as bad input and as a missing file."""


class ReadingNote(UserWarning):
    """What a reader inferred from a file, or left out of it."""


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module.partition('.')[0]}: install the extra pexfast[{extra}], "
            f'for example with pip install ".[{extra}]" in a clone'
        ) from error
