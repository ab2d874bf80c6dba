"""What all results with a cost have in common."""

from typing import Any

import numpy as np

from .._model import emissions
from .._model.arrays import FloatArray
from .._model.stored import Record


class Costed(Record):
    """Subclasses have these three fields."""

    __slots__ = ()
    cost: Any
    emission: Any
    emission_price: Any

    @property
    def objective(self) -> Any:
        """What was minimised: the cost, plus the emission at its price if there is one."""
        if self.emission_price is None:
            return self.cost
        value = emissions.objective(self.cost, self.emission, self.emission_price)
        return value if np.ndim(value) else float(value)

    def _account(self: Any, emission: Any, price: FloatArray | None) -> None:
        self.emission = emission
        if price is not None:
            self.emission_price = price.item() if len(price) == 1 else price.reshape(np.shape(emission)).copy()

    def _traded(self) -> dict[str, Any]:
        """The figures that a summary adds."""
        figures = {} if self.emission is None else {"emission": self.emission}
        return figures if self.emission_price is None else figures | {"objective": self.objective}
