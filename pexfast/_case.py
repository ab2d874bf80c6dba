"""The validated, immutable problem."""

from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from . import _arrays
from ._arrays import FloatArray
from ._errors import InfeasibleError
from ._losses import Losses, replicate_losses, validate_losses
from ._packing import pack_fleet
from ._units import Units, replicate_units, validate_units
from .kernels import evaluate
from .kernels.layout import REACH_TOLERANCE, Fleet
from .kernels.machine.compiling import Kernel

LEAST_DEMAND: Any = object()  # for callers that bring their demands later


class Case:
    """A fleet of units, its losses and a demand. Power is in MW and cost in $/h.

    The arguments hold a value per row; a single number serves all rows. Rows with the same `unit` label are one unit's
    fuel segments. `zones`, `previous`, `ramp_up` and `ramp_down` hold an entry per unit or per row, with None for none;
    an entry of `zones` is a list of (low, high) pairs. `losses` is B, (B, B0, B00), or a dict with those keys and
    optionally a `base` in MVA.
    """

    _units: Units
    _losses: Losses | None
    _demand: float
    _demands: FloatArray
    _idle: list[Fleet]  # workspaces that no thread is using

    def __init__(
        self,
        *,
        pmin: ArrayLike,
        pmax: ArrayLike,
        quadratic: ArrayLike,
        linear: ArrayLike,
        constant: ArrayLike,
        demand: float,
        valve_amplitude: ArrayLike | None = None,
        valve_frequency: ArrayLike | None = None,
        zones: Any = None,
        losses: Any = None,
        previous: Any = None,
        ramp_up: Any = None,
        ramp_down: Any = None,
        valve_origin: Literal["segment", "unit"] = "segment",
        unit: Any = None,
    ) -> None:
        columns = {"pmin": pmin, "pmax": pmax, "quadratic": quadratic, "linear": linear, "constant": constant}
        columns |= {"previous": previous, "ramp_up": ramp_up, "ramp_down": ramp_down}
        valves = {"valve_amplitude": valve_amplitude, "valve_frequency": valve_frequency}
        units = validate_units({**columns, **valves}, unit, zones, valve_origin)
        self.__setstate__((units, validate_losses(losses, units), demand))

    def __getstate__(self) -> tuple[Any, ...]:
        return self._units, self._losses, self._demand

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        units, losses, demand = state
        self.__dict__.update(_units=units, _losses=losses, _idle=[])
        demand = self._demand_range[0] if demand is LEAST_DEMAND else demand
        self.__dict__["_demand"] = _arrays.real_number(demand, "demand")
        self.__dict__["_demands"] = self._reachable(self._demand, ())

    def __deepcopy__(self, memo: Any) -> "Case":
        return self

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("a Case is immutable")

    def __delattr__(self, name: str) -> None:
        raise AttributeError("a Case is immutable")

    def __repr__(self) -> str:
        return f"Case({', '.join([f'{self.n_units} units', f'demand {self.demand:g} MW', *self._features()])})"

    @property
    def n_units(self) -> int:
        return len(self._units.labels)

    @property
    def labels(self) -> tuple[str, ...]:
        """The units' names, in the order of a dispatch."""
        return self._units.labels

    @property
    def demand(self) -> float:
        return self._demand

    @cached_property
    def lower(self) -> FloatArray:
        """pmin, raised by the ramp limits."""
        return _arrays.frozen(self._units.lower)

    @cached_property
    def upper(self) -> FloatArray:
        """pmax, lowered by the ramp limits."""
        return _arrays.frozen(self._units.upper)

    def cost(self, p: ArrayLike, *, out: FloatArray | None = None) -> Any:
        """The total fuel cost of each dispatch. The end segments go on beyond the limits."""
        return self._evaluate(evaluate.cost_rows, p, out)

    def loss(self, p: ArrayLike) -> Any:
        """The transmission loss of each dispatch."""
        return self._evaluate(evaluate.balance_rows, p, None, True)

    def incremental_cost(self, p: ArrayLike, side: Literal["left", "right"] = "right") -> FloatArray:
        """Each unit's slope in $/MWh. The sides differ on a valve point or a fuel boundary."""
        if side not in ("left", "right"):
            raise ValueError(f"side must be 'left' or 'right', not {side!r}")
        return self._evaluate(evaluate.slope_rows, p, None, side == "right")

    def replicate(self, copies: int) -> "Case":
        """`copies` of the fleet, one after another, with that many times the demand. Each copy has its own losses."""
        copies = _arrays.positive_integer(copies, "copies")
        units = self._units if copies == 1 else replicate_units(self._units, copies)
        case = object.__new__(Case)
        case.__setstate__((units, replicate_losses(self._losses, copies), self._demand * copies))
        return case

    def _features(self) -> list[str]:
        units = self._units
        present = {
            "valve points": (units.segments["valve_amplitude"] * units.segments["valve_frequency"]).any(),
            "fuels": units.first_segment[-1] > self.n_units,
            "ramps": (units.lower > units.pmin).any() or (units.upper < units.pmax).any(),
            "zones": any(units.zones),
            "losses": self._losses is not None,
        }
        return [feature for feature, has in present.items() if has]

    @cached_property
    def _demand_range(self) -> tuple[float, float]:
        ends = np.array(self._units.extreme_outputs())
        supply = ends.sum(axis=1)
        if self._losses is not None:
            supply -= ((ends @ self._losses.matrix + self._losses.linear) * ends).sum(axis=1) + self._losses.constant
        return float(supply[0]), float(supply[1])

    @cached_property
    def _packed(self) -> Fleet:
        return pack_fleet(self._units, self._losses, self._demand_range)

    def _workspace(self) -> Fleet:
        """Borrow a workspace. Hand it back with `_idle.append`, unless a kernel may still be using it."""
        try:
            return self._idle.pop()
        except IndexError:
            return self._packed.fresh_copy()

    def _demand_rows(self, demand: Any, shape: tuple[int, ...]) -> FloatArray:
        """One finite demand for all rows, or one for each."""
        if demand is None:
            return self._demands
        given = _arrays.real_array(demand, "demand")
        try:
            demands = np.broadcast_to(given, shape) if given.ndim else given
        except ValueError:
            raise ValueError(f"demand has shape {given.shape}; give one number, or one per dispatch: {shape}") from None
        demands = _arrays.as_rows(demands[..., None]).ravel()
        if not np.isfinite(demands).all():
            row = int(np.isfinite(demands).argmin())
            value = "NaN" if np.isnan(demands[row]) else "infinite"
            raise ValueError(f"{_arrays.row_name(row, shape if given.ndim else ())}the demand is {value}")
        return demands

    def _reachable(self, demand: Any, shape: tuple[int, ...]) -> FloatArray:
        """As `_demand_rows`, and within the fleet's range."""
        least, most = self._demand_range
        if isinstance(demand, float | int) and least <= demand <= most:
            return np.array([demand], dtype=float)
        demands = self._demand_rows(demand, shape)
        for row in np.flatnonzero((demands < least - REACH_TOLERANCE) | (demands > most + REACH_TOLERANCE))[:1]:
            raise InfeasibleError(
                f"{_arrays.row_name(row, shape if np.ndim(demand) else ())}a demand of {demands[row]:.12g} MW is out "
                f"of reach: the units can meet {least:.12g} to {most:.12g} MW"
            )
        return demands

    def _evaluate(self, kernel: Kernel, p: Any, out: Any, *options: Any) -> Any:
        labels = self._units.labels
        power = _arrays.dispatch_array(p, labels)
        rows, per_unit = _arrays.as_rows(power), kernel is evaluate.slope_rows
        shape = power.shape if per_unit else power.shape[:-1]
        if out is not None and np.may_share_memory(_arrays.output_array(out, shape), rows):
            raise ValueError("out must not overlap p")
        answer = np.empty(shape) if out is None else out
        fleet = self._workspace()
        failed = kernel.run(fleet.buffer, rows, answer.reshape(rows.shape if per_unit else -1), *options)
        self._idle.append(fleet)
        if failed >= 0:
            _arrays.require_finite(rows, power.shape[:-1], labels, failed)
            unit = labels[abs(rows[failed]).argmax()]
            raise ValueError(
                f"{_arrays.row_name(failed, power.shape[:-1])}unit {unit}: the output is too large to evaluate"
            )
        return answer if shape else answer.item()
