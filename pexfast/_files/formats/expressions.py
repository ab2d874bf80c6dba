"""The plain arithmetic of MATLAB: numbers, matrices, known variables, and their rows and columns."""

import ast
import math
import operator
import re
from collections.abc import Container, Mapping
from typing import Any

import numpy as np

NAME = r"(?<![\w.])[A-Za-z]\w*(?:\.[A-Za-z]\w*)*"

_CONSTANTS = {"pi": math.pi, "Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan, "true": 1, "false": 0}
_OPERATORS = {ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv}
_LONGEST = 500  # characters, beside the matrices
_TEXT = r"'((?:[^']|'')*)'|\"([^\"]*)\""


class Calculator:
    """All values are matrices. Whatever it does not know raises ValueError inside, and gives None."""

    def __init__(self, known: Mapping[str, Any], unknown: Container[str], limit: int) -> None:
        self.known, self.unknown, self.room = known, unknown, limit

    def value(self, expression: str) -> np.ndarray | list[str] | None:
        if expression[:1] in "{'\"" and not re.sub(_TEXT, "", expression).strip("{}'\n\t ,;"):
            return [one.replace("''", "'") or other for one, other in re.findall(_TEXT, expression)]
        try:
            with np.errstate(all="ignore"):
                return self._evaluate(expression)
        except (ValueError, SyntaxError, LookupError, OverflowError, RecursionError, MemoryError):
            return None

    def _spend(self, count: float) -> None:
        self.room -= 8 * int(count)
        if self.room < 0:
            raise ValueError

    def _number(self, text: str) -> float:
        try:
            return float(text if text[-1].isdigit() and "_" not in text else "")
        except ValueError:
            return self._evaluate(text).item()

    def _matrix(self, body: str) -> np.ndarray:
        if re.search(r"[-+*/^]\s|\s[*/^]", body):  # in [1 - 2] the spaces do not separate; in [1 -2] they do
            body = re.sub(r"[ \t]*+([*/^]|[-+](?=[ \t]))[ \t]*", r"\1", re.sub(r"[ \t]+", " ", body))
        rows = (row.replace(",", " ").split() for row in re.split(r"[;\n]", body))
        return np.array([list(map(self._number, row)) for row in rows if row], float, ndmin=2)

    def _evaluate(self, expression: str) -> np.ndarray:
        values: list[np.ndarray] = []

        def stand_in(value: np.ndarray) -> str:
            values.append(value)
            return f" _{len(values) - 1}"

        def variable(found: re.Match[str]) -> str:
            name, indices = found[1], (found[2] or "").replace(" ", "").split(",")
            if name in ("zeros", "ones") and len(indices) == 2 and name not in self.known:
                self._spend(abs(math.prod(shape := [int(self._number(each)) for each in indices])))
                return stand_in(np.full(shape, float(name == "ones")))
            value = (
                np.array(_CONSTANTS[name], float, ndmin=2)
                if name not in self.known and name not in self.unknown
                else self.known[name]
            )
            if found[2] is None:
                return stand_in(value)
            if not all(re.fullmatch(r":|[1-9]\d*", each) for each in indices) or len(indices) != 2:
                raise ValueError
            return stand_in(
                value[
                    np.ix_(
                        *(
                            range(size) if each == ":" else [int(each) - 1]
                            for each, size in zip(indices, value.shape, strict=True)
                        )
                    )
                ]
            )

        if re.search(r"(?<!\w)_", expression):
            raise ValueError
        text = re.sub(r"\[([^\[\]]*)\]", lambda found: stand_in(self._matrix(found[1])), expression)
        if len(text) > _LONGEST or "**" in text or "@" in text or "//" in text:
            raise ValueError
        text = re.sub(rf"({NAME})(?:\(([^()]*)\))?", variable, text)
        for matlab, python in ((".'", ".T"), ("'", ".T"), (".*", "@"), ("./", "//"), ("^", "**")):
            text = text.replace(matlab, python)
        result = self._node(ast.parse(text.strip(), mode="eval").body, values)
        self._spend(result.size)
        return result

    def _node(self, node: ast.expr, values: list[np.ndarray]) -> np.ndarray:
        match node:
            case ast.Constant(value=int() | float() as number):
                return np.array(float(number), ndmin=2)
            case ast.Name(id=name):
                return values[int(name[1:])]
            case ast.Attribute(value=inner, attr="T"):
                return self._node(inner, values).T
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=inner):
                return self._node(inner, values) * (-1 if isinstance(sign, ast.USub) else 1)
            case ast.BinOp(left=first, op=action, right=second):
                return self._combined(self._node(first, values), action, self._node(second, values), second)
        raise ValueError

    def _combined(self, left: np.ndarray, action: ast.operator, right: np.ndarray, second: ast.expr) -> np.ndarray:
        """`@` and `//` stand for MATLAB's `.*` and `./`. Products of matrices are not known."""
        chained = any(isinstance(each, ast.Pow) for each in ast.walk(second))  # MATLAB takes those from the left
        if isinstance(action, ast.Pow) and left.size == right.size == 1 and not chained:
            return left**right
        kind = {ast.MatMult: ast.Mult, ast.FloorDiv: ast.Div}.get(type(action), type(action))
        by_element = left.shape == right.shape and not isinstance(action, ast.Mult | ast.Div)
        if not (right.size == 1 or by_element or (left.size == 1 and not isinstance(action, ast.Div))):
            raise ValueError
        return _OPERATORS[kind](left, right)
