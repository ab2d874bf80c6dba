"""A fleet or a day together with what kernels need of it. Tables are packed on first use, and kept."""

import math
from collections import defaultdict
from collections.abc import Callable
from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._model.arrays import FloatArray
from .._model.day import Day
from .._model.emissions import priced_units
from .._model.fleet import Fleet
from ..kernels.entry.batch import Task
from ..kernels.entry.period import period_task
from ..kernels.entry.schedule import schedule_task
from ..kernels.machine.packed import Contents
from ..kernels.model.probe import traits_of
from ..kernels.model.tables import Model
from ..kernels.schedule.tables import EXTENDED, Horizon
from .packing.horizon import in_blocks, pack_horizon
from .packing.model import model_contents
from .packing.pieces import curve_columns, fuel_thresholds, valve_tolerance_of
from .workspaces import Workspaces


class SingleRow(NamedTuple):
    """A kernel that is bound to a workspace and to the arrays of one dispatch."""

    run: Callable[..., tuple[int, int]]
    rows: FloatArray
    row: FloatArray  # the only one of `rows`
    reports: np.ndarray


class PackedFleet:
    def __init__(self, fleet: Fleet) -> None:
        self.data = fleet
        self.traits = traits_of(fleet.units.segments)
        self.idle_single_rows: dict[str, list[SingleRow]] = defaultdict(list)  # by method
        self._last_priced: tuple[float, PackedFleet] | None = None

    @property
    def period(self) -> "PackedFleet":
        """The fleet of every period, as a `PackedDay` has one."""
        return self

    def task(self, method: str, traits: tuple[str, ...] = ()) -> Task:
        return period_task(method, traits)

    @cached_property
    def _contents(self) -> Contents:
        return model_contents(self.data, {})

    def contents(self, with_emissions: bool = False) -> Contents:
        return model_contents(self.data, self.emission_only.contents()) if with_emissions else self._contents

    @cached_property
    def model(self) -> Model:
        return Model.build(**self.contents())

    @cached_property
    def has_semidefinite_losses(self) -> bool:
        return self.data.losses is None or self.data.losses.is_semidefinite()

    @cached_property
    def cost_size(self) -> float:
        return self.model.cost_size

    @cached_property
    def workspaces(self) -> Workspaces[Model]:
        return Workspaces(self.model)

    @cached_property
    def workspaces_with_emissions(self) -> Workspaces[Model]:
        """For the model that holds the emission curves beside the costs."""
        return Workspaces(Model.build(**self.contents(with_emissions=True)))

    def _at_price(self, price: float) -> "PackedFleet":
        units = self.data.units
        thresholds = fuel_thresholds(units, curve_columns(units), valve_tolerance_of(units))
        return PackedFleet(self.data.with_units(priced_units(units, price, thresholds)))

    @cached_property
    def emission_only(self) -> "PackedFleet":
        """The fleet whose cost is this one's emission."""
        return self._at_price(math.inf)

    def priced(self, price: float) -> "PackedFleet":
        """The fleet whose cost is this one's plus price·emission."""
        if price == 0:
            return self
        if price == math.inf:
            return self.emission_only
        known = self._last_priced
        if known is None or known[0] != price:
            known = (price, self._at_price(price))
            self._last_priced = known
        return known[1]


class ReservedFleet(PackedFleet):
    """With a reserve, of which the kernels of one period know nothing: _solvers/reserve.py takes it as a day."""

    day: "PackedDay | None" = None  # at its own demand


class Feasibility(NamedTuple):
    """A feasible schedule, or else the reason why none is known."""

    schedule: FloatArray | None = None
    reason: str = ""


class PackedDay:
    def __init__(self, day: Day, first: PackedFleet, feasibility: Feasibility) -> None:
        self.data = day
        self.first = first if first.data is day.first else PackedFleet(day.first)
        self.period = self.first if day.fleet is day.first else PackedFleet(day.fleet)
        self.planned: FloatArray | None = None  # see `Extension`
        self.is_one_way = False  # see `narrowed`
        self.feasibility = feasibility
        self.traits = self.first.traits
        self.optima: dict[float, FloatArray | None] = {}  # of a convex day, by the price on emissions

    def settle(self, feasibility: Feasibility) -> None:
        """Once, after repair has helped to find a feasible schedule, and before the day is shared."""
        self.feasibility = feasibility
        if feasibility.schedule is not None:
            self.model.feasible_power[:] = in_blocks(feasibility.schedule)
            self.model.has_feasible_power = True
            if self.data.extension is not None:
                self.model.extension.planned[:] = self.model.feasible_power

    def narrowed(self, low: FloatArray, high: FloatArray) -> "PackedDay":
        """For programmes that branch on the stores' signs. To the kernels it is still the same day."""
        other = copy(self)
        other.data = copy(self.data)
        other.data.ramps = self.data.ramps._replace(low=low, high=high)
        other.is_one_way = True
        return other

    def within(self, low: FloatArray, high: FloatArray, feasible: FloatArray) -> "PackedDay":
        """Another day, also to the kernels. `feasible` is a schedule within these limits."""
        return PackedDay(self.data.within(low, high), self.first, Feasibility(feasible))

    def adopt_plan(self, planned: FloatArray) -> None:
        for workspaces in (self.workspaces, vars(self).get("workspaces_with_emissions")):
            if workspaces is not None:
                workspaces.model.extension.planned[:] = in_blocks(planned)
        self.planned = planned

    def feasible_schedule(self) -> FloatArray:
        if self.feasibility.schedule is None:
            raise ValueError(self.feasibility.reason)
        return self.feasibility.schedule

    def task(self, method: str, traits: tuple[str, ...] = ()) -> Task:
        return schedule_task(method, self.data.coupled, traits if self.data.extension is None else EXTENDED)

    @cached_property
    def model(self) -> Horizon:
        return pack_horizon(self.period.contents(), self.data, self.feasibility.schedule, self.planned)

    @cached_property
    def workspaces(self) -> Workspaces[Horizon]:
        return Workspaces(self.model)

    @cached_property
    def workspaces_with_emissions(self) -> Workspaces[Horizon]:
        contents = self.period.contents(with_emissions=True)
        return Workspaces(pack_horizon(contents, self.data, self.feasibility.schedule, self.planned))

    def _on_curves_of(self, first: PackedFleet, is_emission_alone: bool = False) -> "PackedDay":
        return PackedDay(self.data.on_curves_of(first.data, is_emission_alone), first, self.feasibility)

    @cached_property
    def emission_only(self) -> "PackedDay":
        return self._on_curves_of(self.first.emission_only, is_emission_alone=True)

    def priced(self, price: float) -> "PackedDay":
        if price == 0:
            return self
        if price == math.inf:
            return self.emission_only
        return self._on_curves_of(self.first.priced(price))


Problem = PackedFleet | PackedDay
