"""The inside of a `Case`, which the rest of the package works with."""

import math
from collections import defaultdict
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from ..kernels.descent.repair import IN_A_HOLE
from ..kernels.dispatch import dispatch_task
from ..kernels.machine.compiling import Kernel
from ..kernels.machine.packed import padded
from ..kernels.model import evaluate
from ..kernels.model.probe import cost_and_slopes, traits_of
from ..kernels.model.tables import REACH_TOLERANCE, Model
from . import arrays, emissions
from .arrays import FloatArray
from .errors import InfeasibleError
from .losses import Losses
from .packing import model_contents
from .pieces import curve_columns, take
from .reach import reach_sets
from .units import Units
from .workspaces import Workspaces

LEAST_DEMAND: Any = object()  # for callers that bring their demands later


class Fleet:
    """Validated units, losses and a demand, packed on first use. Demands are handed out as a column."""

    def __init__(self, units: Units, losses: Losses | None, demand: Any) -> None:
        self.units, self.losses, self.labels = units, losses, units.labels
        self.size, self.emits, self.traits = (
            len(self.labels),
            "emission_rate" in units.segments,
            traits_of(units.segments),
        )
        self.shape, self.singles = (self.size,), defaultdict[str, list[Any]](list)  # idle scratch, by method
        supply = self.delivered(np.array(units.extreme_outputs()))
        self.demand_range = float(supply[0]), float(supply[1])
        self.demand = arrays.real_number(supply[0] if demand is LEAST_DEMAND else demand, "demand")
        self.own_demand: FloatArray = self.reachable(self.demand, ())

    @property
    def fleet(self) -> "Fleet":
        """As a `Day` has one."""
        return self

    task = staticmethod(dispatch_task)

    def contents(self, trading: bool = False) -> dict[str, Any]:
        emitted = self.cleanest.contents() if trading else {}
        return model_contents(self.units, self.losses, self.demand_range, emitted)

    @cached_property
    def model(self) -> Model:
        return Model.build(**self.contents())

    @cached_property
    def workspaces(self) -> Workspaces:
        return Workspaces(self.model)

    @cached_property
    def trading(self) -> Workspaces:
        """For the model that holds the emission curves beside the costs."""
        return Workspaces(Model.build(**self.contents(trading=True)))

    @cached_property
    def cleanest(self) -> "Fleet":
        """The fleet whose cost is this one's emission."""
        return Fleet(emissions.priced_units(self.units, math.inf), self.losses, self.demand)

    def priced(self, price: float) -> "Fleet":
        if price in (0, math.inf):
            return self.cleanest if price else self
        known = self.__dict__.get("_last_priced")
        if known is None or known[0] != price:
            known = price, Fleet(emissions.priced_units(self.units, price), self.losses, self.demand)
            self.__dict__["_last_priced"] = known
        return known[1]

    def with_segments(self, segments: dict[str, FloatArray]) -> "Fleet":
        """The same units on other curves."""
        return Fleet(self.units._replace(segments=segments), self.losses, self.demand)

    def features(self) -> list[str]:
        units = self.units
        present = {
            "valve points": (units.segments["valve_amplitude"] * units.segments["valve_frequency"]).any(),
            "fuels": units.first_segment[-1] > len(self.labels),
            "ramps": (units.lower > units.pmin).any() or (units.upper < units.pmax).any(),
            "zones": any(units.zones),
            "losses": self.losses is not None,
            "emissions": self.emits,
        }
        return [feature for feature, has in present.items() if has]

    def delivered(self, rows: FloatArray) -> FloatArray:
        """As `balance`, with no need to compile."""
        supply, losses = rows.sum(axis=1), self.losses
        if losses is None:
            return supply
        return supply - (((rows @ losses.matrix + losses.linear) * rows).sum(axis=1) + losses.constant)

    def weights(self, rows: FloatArray) -> FloatArray:
        """MW delivered per MW generated."""
        return np.ones_like(rows) if self.losses is None else 1 - 2 * rows @ self.losses.matrix - self.losses.linear

    def batch(self, p: Any) -> tuple[np.ndarray, tuple[int, ...]]:
        """`p` as an array, and the shape of the batch."""
        power = arrays.dispatch_array(p, self.labels)
        return power, power.shape[:-1]

    def demands(self, demand: Any, shape: tuple[int, ...]) -> FloatArray:
        """One finite demand for all rows, or one for each."""
        return self.own_demand if demand is None else arrays.per_row(demand, "demand", shape)

    def reachable(self, demand: Any, shape: tuple[int, ...]) -> FloatArray:
        """As `demands`, and within the fleet's range."""
        if demand is None:
            return self.own_demand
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

    def refuse(self, demand: float, status: int, where: str) -> NoReturn:
        """Explain why repair found no feasible dispatch for a demand inside the fleet's range."""
        if status != IN_A_HOLE:
            raise ValueError(
                f"{where}the search among the prohibited zones reached its limit without deciding whether a demand of "
                f"{demand:.12g} MW can be met"
            )
        least, most = self.demand_range
        hole = ""
        if self.losses is None:
            totals = reach_sets(self.units.bands)[1][0] + least
            above = np.searchsorted(totals[:, 0], demand)
            if 0 < above < len(totals) and totals[above - 1, 1] < demand:
                hole = f" between {totals[above - 1, 1]:.12g} and {totals[above, 0]:.12g} MW"
        raise InfeasibleError(
            f"{where}a demand of {demand:.12g} MW is infeasible: it falls in a hole that the prohibited zones "
            f"leave{hole} in the range {least:.12g} to {most:.12g} MW"
        )

    def cost(self, p: Any, out: Any = None) -> Any:
        return self.evaluate(evaluate.cost_rows(self.traits), p, out)

    def emission(self, p: Any) -> Any:
        return self.cleanest.cost(p)

    def emission_or_infinity(self, rows: FloatArray) -> FloatArray:
        """Of finite outputs, even so far beyond the limits that it overflows."""
        clean, found = self.cleanest, np.empty(len(rows))
        evaluate.cost_rows(clean.traits).run(clean.model.buffer, rows, found)
        return np.where(np.isnan(found), np.inf, found)

    def penalty_factor(self, demand: float) -> float:
        last, pmax = self.units.first_segment[1:] - 1, self.units.pmax
        cost, emission = (
            cost_and_slopes(take(curve_columns(each.units), last), pmax, 0.0)[0] for each in (self, self.cleanest)
        )
        return emissions.penalty_factor(self.units, cost, emission, demand)

    def slopes(self, p: Any, right_hand: bool) -> FloatArray:
        return self.evaluate(evaluate.slope_rows(self.traits), p, None, right_hand, per_unit=True)

    def balance(self, p: Any, want_loss: bool) -> Any:
        """The loss of each dispatch, or else the power that it delivers."""
        return self.evaluate(evaluate.balance_rows, p, None, want_loss, np.empty(padded(len(self.labels))))

    def evaluate(self, kernel: Kernel, p: Any, out: Any, *options: Any, per_unit: bool = False) -> Any:
        power = arrays.dispatch_array(p, self.labels)
        rows = arrays.as_rows(power)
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
