"""The numbers that a MATLAB script states. It is parsed, and never run.

A variable is known only if its last assignment is plain arithmetic, outside any branch or loop. Any other assignment
leaves it unread, so that a value which the script would change is never taken.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from ..._model import limits
from .expressions import NAME, Calculator
from .parts import Variables

_TOKEN = re.compile(
    r"(?P<comment>[%#].*)|(?P<more>\.\.\..*)|(?P<text>(?<![\w)\]}.'])'(?:[^']|'')*'|\"[^\"]*\")"
    r"|(?P<open>[\[({])|(?P<close>[\])}])|(?P<end>[;,])|[^%#'\"\[\](){};,.]+|."
)
_PLAIN_ROW = re.compile(r"[-+\deE\s;,]*(?:\.[-+\deE\s;,]+)*+")
_ASSIGNMENT = re.compile(r"([^=]*?)\s*([-+*/^]?)(?<![<>~!])=(?!=)\s*(.*)", re.DOTALL)
_BLOCK = re.compile(r"(?:(if|for|parfor|while|switch|try|do)|(end(?:if|for|while|switch)?|until)|(function))\b")
_LEADING_WORD = re.compile(r"^(?:else|otherwise|try)\s+")


class _Statement(NamedTuple):
    line: int
    text: str
    remarks: list[str]  # the comments just above it, and those in it before its first row ends


def _lines(source: str) -> Iterator[tuple[int, str]]:
    hidden = 0
    for number, line in enumerate(source.lstrip("\ufeff").split("\n"), 1):
        hidden += line.strip() in ("%{", "#{")
        if not hidden:
            yield number, line
        hidden -= hidden > 0 and line.strip() in ("%}", "#}")


def _statements(source: str) -> Iterator[_Statement]:
    pieces, remarks, depth, first = list[str](), list[str](), 0, 1
    for number, line in _lines(source):
        tokens = (
            [(None, line)]
            if depth and _PLAIN_ROW.fullmatch(line)
            else [(each.lastgroup, each[0]) for each in _TOKEN.finditer(line)]
        )
        for kind, token in tokens if tokens and tokens[-1][0] == "more" else [*tokens, ("end", "\n")]:
            depth = max(depth + (kind == "open") - (kind == "close"), 0)
            first = first if pieces else number
            if kind == "comment":
                remarks = [*remarks[-2:], token.strip("%# \t")] if len(pieces) < 12 else remarks
            elif kind != "end" or depth:
                pieces.append(" " if kind == "more" else token)
            else:
                if text := "".join(pieces).strip():
                    yield _Statement(first, text, remarks)
                    remarks = []
                pieces = []
    if depth:
        raise ValueError(f"the bracket that opens on line {first} is never closed")


def _forget(found: Variables, name: str, reason: str | None) -> None:
    """Also its fields, if it is a struct."""
    fields = [each for each in (*found.arrays, *found.texts) if each.startswith(f"{name}.")]
    for each in (name, *fields):
        for entries in (found.arrays, found.texts, found.headers, found.unread):
            entries.pop(each, None)
        if reason:
            found.unread[each] = reason


def script_variables(source: str, wanted: str | None, limit: int) -> Variables:
    found, depth, functions = Variables(wanted), 0, 0
    calculator = Calculator(found.arrays, found.unread, limit)
    for count, (line, text, remarks) in enumerate(_statements(source)):
        limits.enforce(count, limits.SCRIPT_STATEMENTS, "the number of its statements")
        block = _BLOCK.match(text)
        if block:
            depth, functions = max(depth + bool(block[1]) - bool(block[2]), 0), functions + bool(block[3])
        assignment = None if block and block[3] else _ASSIGNMENT.fullmatch(_LEADING_WORD.sub("", text))
        if not assignment:
            continue
        target, operator, expression = assignment.groups()
        is_plain = re.fullmatch(NAME, target) and not (operator or depth or functions > 1)
        value = calculator.value(expression) if is_plain else None
        reason = f"line {line} computes it, and scripts are not run; run it in MATLAB, and save the workspace as .mat"
        outside_indices = re.sub(r"[({].*?[)}]", " ", target[:1000])
        for name in re.findall(NAME, outside_indices):
            _forget(found, name, reason if value is None else None)
        if isinstance(value, list):
            found.texts[target] = value
        elif value is not None and value.size:
            found.arrays[target] = value
            for remark in remarks:
                words = re.findall(r"[^\s,;|(]+(?: ?\([^()]*\))?", remark)
                found.headers |= {target: words} if len(words) == value.shape[1] > 2 else {}
    return found
