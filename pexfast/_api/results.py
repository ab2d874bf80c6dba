"""What all results with a cost have in common."""

import numpy as np

from .._model import emissions
from .._model.arrays import FloatArray, PerRow, Shape
from .._model.stored import Record, State


class Costed(Record):
    """Subclasses have these three fields."""

    __slots__ = ()
    cost: PerRow
    emission: PerRow
    emission_price: PerRow

    @property
    def objective(self) -> PerRow:
        """What was minimised: the cost, plus the emission at its price if there is one."""
        if self.emission_price is None:
            return self.cost
        value = emissions.objective(self.cost, self.emission, self.emission_price)
        return value if np.ndim(value) else float(value)

    def _emission_figures(self) -> dict[str, PerRow]:
        """What a summary adds to the cost."""
        figures = {} if self.emission is None else {"emission": self.emission}
        return figures if self.emission_price is None else figures | {"objective": self.objective}


class Flagged(Costed):
    """A result in which a row may be one that cannot be met. Subclasses have the field `violation`."""

    __slots__ = ()
    violation: PerRow

    @property
    def feasible(self) -> PerRow:
        """Whether the row could be met."""
        return self.violation == 0

    def __setstate__(self, state: State) -> None:
        Record.__setstate__(self, state)
        if np.ndim(self.violation) < np.ndim(self.cost):  # An earlier release stored only rows that were met.
            self.violation = np.zeros(np.shape(self.cost))


def shaped(values: np.ndarray, shape: Shape) -> PerRow:
    """A value for each row, in the shape of the batch."""
    return values.reshape(shape) if shape else values.item()


def given_price(prices: FloatArray | None, shape: Shape) -> PerRow:
    """A column of prices, as a result holds it."""
    if prices is None:
        return None
    return prices.item() if len(prices) == 1 else prices.reshape(shape).copy()


def money(n_periods: int | None) -> str:
    return "$" if n_periods else "$/h"
