"""What every solver returns."""

import math
from typing import NamedTuple

import numpy as np

from .._model.arrays import FloatArray, PerRow


class Answer(NamedTuple):
    power: FloatArray
    cost: float
    lower_bound: float
    least_scale: float  # the gap is relative to the cost, or to this if the cost is smaller
    marginal_cost: PerRow = math.nan  # for a schedule, one for each period

    @property
    def gap(self) -> float:
        return (self.cost - self.lower_bound) / max(abs(self.cost), self.least_scale)


class Answers(NamedTuple):
    """With a row for each problem."""

    power: FloatArray
    cost: FloatArray
    lower_bound: FloatArray
    gap: FloatArray
    marginal_cost: FloatArray

    @classmethod
    def blank(cls, count: int, shape: tuple[int, ...]) -> "Answers":
        """For outputs of this shape."""
        cost, lower_bound, gap = np.empty((3, count))
        return cls(np.empty((count, *shape)), cost, lower_bound, gap, np.empty((count, *shape[:-1])))

    def put(self, rows: int | np.ndarray, found: "Answer | Answers") -> None:
        for name, column in zip(self._fields, self, strict=True):
            column[rows] = getattr(found, name)


def least_scale(cost_size: float) -> float:
    return max(min(1.0, 1e-3 * cost_size), 1e-300)
