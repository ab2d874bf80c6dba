"""The inside of a `Case`, which the rest of the package works with."""

from functools import cached_property
from typing import Any

import numpy as np

from ..kernels.machine.compiling import Kernel
from ..kernels.machine.packed import padded
from ..kernels.model import evaluate
from ..kernels.model.tables import REACH_TOLERANCE, Model
from . import arrays
from .arrays import FloatArray
from .errors import InfeasibleError
from .losses import Losses
from .packing import pack_model
from .units import Units
from .workspaces import Workspaces

LEAST_DEMAND: Any = object()  # for callers that bring their demands later


class Fleet:
    """Validated units, losses and a demand, packed on first use. Demands are handed out as a column."""

    def __init__(self, units: Units, losses: Losses | None, demand: Any) -> None:
        self.units, self.losses, self.labels = units, losses, units.labels
        ends = np.array(units.extreme_outputs())
        supply = ends.sum(axis=1)
        if losses is not None:
            supply -= ((ends @ losses.matrix + losses.linear) * ends).sum(axis=1) + losses.constant
        self.demand_range = float(supply[0]), float(supply[1])
        self.demand = arrays.real_number(supply[0] if demand is LEAST_DEMAND else demand, "demand")
        self.own_demand: FloatArray = self.reachable(self.demand, ())

    @cached_property
    def model(self) -> Model:
        return pack_model(self.units, self.losses, self.demand_range)

    @cached_property
    def workspaces(self) -> Workspaces:
        return Workspaces(self.model)

    def features(self) -> list[str]:
        units = self.units
        present = {
            "valve points": (units.segments["valve_amplitude"] * units.segments["valve_frequency"]).any(),
            "fuels": units.first_segment[-1] > len(self.labels),
            "ramps": (units.lower > units.pmin).any() or (units.upper < units.pmax).any(),
            "zones": any(units.zones),
            "losses": self.losses is not None,
        }
        return [feature for feature, has in present.items() if has]

    def demands(self, demand: Any, shape: tuple[int, ...]) -> FloatArray:
        """One finite demand for all rows, or one for each."""
        return self.own_demand if demand is None else arrays.per_row(demand, "demand", shape)

    def reachable(self, demand: Any, shape: tuple[int, ...]) -> FloatArray:
        """As `demands`, and within the fleet's range."""
        least, most = self.demand_range
        if isinstance(demand, float | int) and least <= demand <= most:
            return np.array(demand, float, ndmin=2)
        demands = self.demands(demand, shape)
        for row in np.flatnonzero((demands < least - REACH_TOLERANCE) | (demands > most + REACH_TOLERANCE))[:1]:
            raise InfeasibleError(
                f"{arrays.row_name(row, shape if np.ndim(demand) else ())}a demand of {demands[row, 0]:.12g} MW is out "
                f"of reach: the units can meet {least:.12g} to {most:.12g} MW"
            )
        return demands

    def balance(self, p: Any, want_loss: bool) -> Any:
        """The loss of each dispatch, or else the power that it delivers."""
        return self.evaluate(evaluate.balance_rows, p, None, want_loss, np.empty(padded(len(self.labels))))

    def evaluate(self, kernel: Kernel, p: Any, out: Any, *options: Any) -> Any:
        power = arrays.dispatch_array(p, self.labels)
        rows, per_unit = arrays.as_rows(power), kernel is evaluate.slope_rows
        shape = power.shape if per_unit else power.shape[:-1]
        if out is not None and np.may_share_memory(arrays.output_array(out, shape), rows):
            raise ValueError("out must not overlap p")
        answer = np.empty(shape) if out is None else out
        failed = kernel.run(self.model.buffer, rows, answer.reshape(rows.shape if per_unit else -1), *options)
        if failed >= 0:
            arrays.require_finite(rows, power.shape[:-1], self.labels, failed)
            unit = self.labels[abs(rows[failed]).argmax()]
            raise ValueError(
                f"{arrays.row_name(failed, power.shape[:-1])}unit {unit}: the output is too large to evaluate"
            )
        return answer if shape else answer.item()
