"""The data of one period."""

import numpy as np

from . import arrays
from .arrays import FloatArray, Given, Shape
from .errors import InfeasibleError
from .losses import Losses
from .tolerances import REACH_TOLERANCE
from .units import Units


class _LeastDemand(float):
    """Stands for the least that the units can deliver."""


LEAST_DEMAND = _LeastDemand("nan")  # for callers that bring their demands later


class Fleet:
    """Validated units, losses and a demand. Demands are handed out as a column, as the kernels take them."""

    def __init__(self, units: Units, losses: Losses | None, demand: float) -> None:
        self.units = units
        self.losses = losses
        self.labels = units.labels
        self.size = len(units.labels)
        self.shape = (self.size,)
        self.emits = "emission_rate" in units.segments
        least, most = self.delivered(np.array(units.extreme_outputs())).tolist()
        self.demand_range = (least, most)
        self.demand = arrays.real_number(least if demand is LEAST_DEMAND else demand, "demand")
        self.demand_column: FloatArray = self.reachable_demands(self.demand, ())

    def with_units(self, units: Units) -> "Fleet":
        """For the same units on other curves."""
        return Fleet(units, self.losses, self.demand)

    def features(self) -> list[str]:
        units = self.units
        present = {
            "valve points": (units.segments["valve_amplitude"] * units.segments["valve_frequency"]).any(),
            "fuels": units.first_segment[-1] > len(self.labels),
            "ramps": units.is_narrowed(),
            "zones": any(units.zones),
            "losses": self.losses is not None,
            "emissions": self.emits,
        }
        return [feature for feature, has in present.items() if has]

    def delivered(self, rows: FloatArray) -> FloatArray:
        """Output less loss, with no need to compile."""
        supply = rows.sum(axis=1)
        losses = self.losses
        if losses is None:
            return supply
        return supply - (((rows @ losses.matrix + losses.linear) * rows).sum(axis=1) + losses.constant)

    def delivery_factors(self, rows: FloatArray) -> FloatArray:
        """MW delivered per MW generated: 1 − ∂loss/∂p."""
        if self.losses is None:
            return np.ones_like(rows)
        return 1 - 2 * rows @ self.losses.matrix - self.losses.linear

    def batch(self, p: Given) -> tuple[np.ndarray, Shape]:
        """`p` as an array, and the shape of the batch."""
        power = arrays.dispatch_array(p, self.labels)
        return power, power.shape[:-1]

    def demands(self, demand: Given, shape: Shape) -> FloatArray:
        """One finite demand for all rows, or one for each."""
        return self.demand_column if demand is None else arrays.per_row(demand, "demand", shape)

    def reachable_demands(self, demand: Given, shape: Shape) -> FloatArray:
        """As `demands`, and within the fleet's range."""
        if demand is None:
            return self.demand_column
        least, most = self.demand_range
        if isinstance(demand, float | int) and least <= demand <= most:
            return np.array(demand, float, ndmin=2)
        demands = self.demands(demand, shape)
        beyond = (demands < least - REACH_TOLERANCE) | (demands > most + REACH_TOLERANCE)
        if beyond.any():
            row = int(beyond.argmax())
            raise InfeasibleError(
                f"{arrays.row_name(row, shape if np.ndim(demand) else ())}a demand of {demands[row, 0]:.12g} MW is out "
                f"of reach: the units can meet {least:.12g} to {most:.12g} MW"
            )
        return demands
