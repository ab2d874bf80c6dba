"""What a reading understood and what it left, for `pexfast show`, the commands' summaries and `strict`."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field


@dataclass
class Account:
    origins: dict[str, str] = field(default_factory=dict)  # Each column or series of the model came from this.
    unused: list[str] = field(default_factory=list)  # These columns, sheets and variables hold numbers.
    unused_text: list[str] = field(default_factory=list)
    is_all_on: bool = False  # This says whether columns of commitment were left out.


_account: ContextVar[Account | None] = ContextVar("account", default=None)
is_strict: ContextVar[bool] = ContextVar("is_strict", default=False)


def account() -> Account:
    """Return the account of the present reading, or one that nobody keeps."""
    return _account.get() or Account()


@contextmanager
def accounted(strict: bool, kept: Account | None = None) -> Iterator[None]:
    """Record what the block reads in `kept`. If it is `strict`, every inference is an error."""
    recording = _account.set(kept)
    refusing = is_strict.set(strict)
    try:
        yield
    finally:
        _account.reset(recording)
        is_strict.reset(refusing)
