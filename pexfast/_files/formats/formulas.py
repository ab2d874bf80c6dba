"""Keep a spreadsheet from running a label as a formula: a leading apostrophe, which reading takes off again."""

import re

_FORMULA = re.compile(r"'*\s*[=+\-@]")
_NUMBER = re.compile(r"[+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def guarded(text: str) -> str:
    """Return the text with a leading apostrophe, if a spreadsheet would run it."""
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def unguarded(text: str) -> str:
    """Return the text without the apostrophe that `guarded` adds."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text
