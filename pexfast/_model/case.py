"""The validated, immutable problem."""

from functools import cached_property
from typing import Any, Literal, Self

from numpy.typing import ArrayLike

from . import arrays, stored
from .arrays import FloatArray
from .fleet import Fleet
from .losses import replicate_losses, validate_losses
from .units import EMISSION_COLUMNS, replicate_units, validate_units


class Immutable:
    def __deepcopy__(self, memo: Any) -> Self:
        return self

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a {type(self).__name__} is immutable")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"a {type(self).__name__} is immutable")


class Case(Immutable):
    """A fleet of units, its losses and a demand. Power is in MW and cost in $/h.

    The arguments hold a value per row; a single number serves all rows. Rows with the same `unit` label are one unit's
    fuel segments. `zones`, `previous`, `ramp_up` and `ramp_down` hold an entry per unit or per row, with None for none;
    an entry of `zones` is a list of (low, high) pairs. `losses` is B, (B, B0, B00), or a dict with those keys and
    optionally a `base` in MVA. A row emits `emission_quadratic·p² + emission_linear·p + emission_constant`, plus
    `emission_amplitude·exp(emission_rate·p)` if those two are given.
    """

    _fleet: Fleet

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
        emission_quadratic: ArrayLike | None = None,
        emission_linear: ArrayLike | None = None,
        emission_constant: ArrayLike | None = None,
        emission_amplitude: ArrayLike | None = None,
        emission_rate: ArrayLike | None = None,
    ) -> None:
        columns: dict[str, Any] = {"pmin": pmin, "pmax": pmax}
        columns |= {"quadratic": quadratic, "linear": linear, "constant": constant}
        columns |= {"previous": previous, "ramp_up": ramp_up, "ramp_down": ramp_down}
        valves = {"valve_amplitude": valve_amplitude, "valve_frequency": valve_frequency}
        emissions = (emission_quadratic, emission_linear, emission_constant, emission_amplitude, emission_rate)
        columns |= dict(zip(EMISSION_COLUMNS, emissions, strict=True))
        units = validate_units({**columns, **valves}, unit, zones, valve_origin)
        self.__dict__["_fleet"] = Fleet(units, validate_losses(losses, units), demand)

    def __getstate__(self) -> stored.State:
        return stored.case_state(self._fleet.units, self._fleet.losses, self.demand)

    def __setstate__(self, state: Any) -> None:
        self.__dict__["_fleet"] = Fleet(*stored.case_parts(state))

    def __repr__(self) -> str:
        return f"Case({', '.join([f'{self.n_units} units', f'demand {self.demand:g} MW', *self._fleet.features()])})"

    @property
    def n_units(self) -> int:
        return len(self._fleet.labels)

    @property
    def labels(self) -> tuple[str, ...]:
        """The units' names, in the order of a dispatch."""
        return self._fleet.labels

    @property
    def demand(self) -> float:
        return self._fleet.demand

    @cached_property
    def lower(self) -> FloatArray:
        """pmin, raised by the ramp limits."""
        return arrays.frozen(self._fleet.units.lower)

    @cached_property
    def upper(self) -> FloatArray:
        """pmax, lowered by the ramp limits."""
        return arrays.frozen(self._fleet.units.upper)

    def cost(self, p: ArrayLike, *, out: FloatArray | None = None) -> Any:
        """The total fuel cost of each dispatch. The end segments go on beyond the limits."""
        return self._fleet.cost(p, out)

    def emission(self, p: ArrayLike) -> Any:
        """The total emission of each dispatch, in the measure of its curves."""
        return self._fleet.emission(p)

    def price_penalty_factor(self) -> float:
        """The max/max factor: the units are taken by rising cost per emission at pmax, until their pmax covers the
        demand, and the last one's ratio is the price."""
        return self._fleet.penalty_factor(self.demand)

    def loss(self, p: ArrayLike) -> Any:
        """The transmission loss of each dispatch."""
        return self._fleet.balance(p, want_loss=True)

    def incremental_cost(self, p: ArrayLike, side: Literal["left", "right"] = "right") -> FloatArray:
        """Each unit's slope in $/MWh. The sides differ on a valve point or a fuel boundary."""
        if side not in ("left", "right"):
            raise ValueError(f"side must be 'left' or 'right', not {side!r}")
        return self._fleet.slopes(p, side == "right")

    def replicate(self, copies: int) -> "Case":
        """`copies` of the fleet, one after another, with that many times the demand. Each copy has its own losses."""
        copies = arrays.positive_integer(copies, "copies")
        fleet = self._fleet
        units = fleet.units if copies == 1 else replicate_units(fleet.units, copies)
        return case_of(Fleet(units, replicate_losses(fleet.losses, copies), fleet.demand * copies))


def case_of(fleet: Fleet) -> Case:
    case = object.__new__(Case)
    case.__dict__["_fleet"] = fleet
    return case


def fleet_of(case: Case) -> Fleet:
    try:
        return case._fleet
    except AttributeError:
        raise TypeError(f"expected a pexfast.Case, as from load_case, not {type(case).__name__}") from None
