"""What every solver returns."""

from typing import NamedTuple

from .._model.arrays import FloatArray


class Answer(NamedTuple):
    power: FloatArray
    cost: float
    lower_bound: float
    least_scale: float  # the gap is relative to the cost, or to this if the cost is smaller

    @property
    def gap(self) -> float:
        return (self.cost - self.lower_bound) / max(abs(self.cost), self.least_scale)


def least_scale(cost_size: float) -> float:
    return max(min(1.0, 1e-3 * cost_size), 1e-300)
