"""The inside of a `DynamicCase`, which the rest of the package works with."""

import math
import warnings
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from ..kernels.batch import REPORT, Task
from ..kernels.days import schedule_task
from ..kernels.descent.repair import REPAIRED
from ..kernels.schedule.horizon import Horizon
from . import arrays, limits
from .arrays import FloatArray
from .errors import ReadingNote
from .fleet import LEAST_DEMAND, Fleet
from .following import Ramps, find_anchor, require_reach
from .horizon import from_blocks, pack_horizon
from .losses import validate_losses
from .text import period_name
from .units import Units
from .workspaces import Workspaces
from .zones import allowed_bands

_NO_GOALS = np.zeros((1, 1))


def _profile(demand: Any, n_units: int) -> FloatArray:
    if hasattr(demand, "__len__") and getattr(demand, "ndim", 1) > 0:
        limits.enforce_horizon(len(demand), n_units)
    values = arrays.real_array(demand, "demand")
    if values.ndim == 0 or values.size != max(values.shape) or not values.size:
        raise ValueError(f"demand must be a list with a value for each period, but has shape {values.shape}")
    limits.enforce_horizon(values.size, n_units)
    values = values.astype(float).ravel()
    for period in np.flatnonzero(~np.isfinite(values))[:1]:
        raise ValueError(f"{period_name(period)}: the demand is {'NaN' if np.isnan(values[period]) else 'infinite'}")
    return arrays.frozen(values)


def _stated_ramps(units: Units) -> list[FloatArray]:
    if units.ramps is not None:
        return [np.nan_to_num(units.ramps[name], nan=np.inf, posinf=np.inf) for name in ("ramp_up", "ramp_down")]
    if (units.lower > units.pmin).any() or (units.upper < units.pmax).any():
        raise ValueError(
            "this case comes from a pickle of format version 1, which lacks its ramps: load its table again"
        )
    warnings.warn("a pickle of format version 1 holds no ramps, so every unit is free", ReadingNote, stacklevel=4)
    return [np.full(len(units.labels), np.inf)] * 2


def _without_previous(fleet: Fleet) -> Fleet:
    units = fleet.units
    if (units.lower == units.pmin).all() and (units.upper == units.pmax).all():
        return fleet
    bands = list(map(allowed_bands, units.pmin.tolist(), units.pmax.tolist(), units.zones))
    units = units._replace(lower=units.pmin, upper=units.pmax, bands=bands)
    return Fleet(units, validate_losses(fleet.losses and tuple(fleet.losses), units), LEAST_DEMAND)


class Day:
    """A fleet, a profile that its ramps can follow, and one feasible schedule.

    `first` is the fleet as it was given, which is that of the first period. `fleet` serves every period.
    """

    def __init__(self, first: Fleet, demand: Any, anchor: FloatArray | str | None = None) -> None:
        self.first, self.labels = first, first.labels
        self.demand = _profile(demand, len(self.labels))
        self.shape = (len(self.demand), len(self.labels))
        self.size = math.prod(self.shape)
        self.fleet = first if len(self.demand) == 1 else _without_previous(first)
        self.stated_up, self.stated_down = _stated_ramps(first.units)
        (least, most), (low, high) = self.fleet.units.extreme_outputs(), first.units.extreme_outputs()
        up, down = np.minimum(self.stated_up, most - least), np.minimum(self.stated_down, most - least)
        self.ramps = Ramps(up, down, *self.reach(low, high, least, most))
        self.coupled = len(self.demand) > 1 and bool(
            ((np.minimum(up, down) < most - least) | (low > least) | (high < most)).any()
        )
        self.windows, self.emits = ("windows",) if self.coupled else (), first.emits
        self.traits = self.windows + first.traits
        require_reach(self.fleet, self.demand, self.ramps)
        self.anchor = anchor  # or the reason why none is known
        if anchor is None:
            self.anchor = find_anchor(self.fleet, self.demand, self.ramps, self._repair_unaided)
            del self.horizon, self.workspaces

    def reach(self, low: FloatArray, high: FloatArray, least: FloatArray, most: FloatArray) -> list[FloatArray]:
        """Each period's limits, given the first period's."""
        count = np.arange(len(self.demand))[:, None]
        up, down = np.minimum(self.stated_up, most - least), np.minimum(self.stated_down, most - least)
        return [np.maximum(low - count * down, least), np.minimum(high + count * up, most)]

    def _packed(self, trading: bool) -> Horizon:
        up, down, low, high = self.ramps
        anchor = self.anchor if isinstance(self.anchor, np.ndarray) else None
        units = {"ramp_up": up, "ramp_down": down, "first_low": low[0], "first_high": high[0]}
        return pack_horizon(self.fleet.contents(trading), self.demand, anchor, **units)

    @cached_property
    def horizon(self) -> Horizon:
        return self._packed(trading=False)

    @cached_property
    def trading(self) -> Workspaces:
        return Workspaces(self._packed(trading=True))

    @cached_property
    def cleanest(self) -> "Day":
        return Day(self.first.cleanest, self.demand, self.anchor)

    def priced(self, price: float) -> "Day":
        if price in (0, math.inf):
            return self.cleanest if price else self
        return Day(self.first.priced(price), self.demand, self.anchor)

    @cached_property
    def workspaces(self) -> Workspaces:
        return Workspaces(self.horizon)

    def _repair_unaided(self, start: FloatArray) -> tuple[FloatArray, bool]:
        task, rows = self.task("repair"), np.ascontiguousarray(start).reshape(1, -1)
        work: Any = self.workspaces.borrow(task.layout)
        arguments = (rows, _NO_GOALS, rows.copy(), np.empty(0, REPORT), np.empty(0), (0, 0.0, 0.0, 0.0), math.inf)
        status = task.kernel.run(self.horizon.buffer, work.buffer, *arguments)[1]
        self.workspaces.give_back(work)
        return from_blocks(work.day.power, *self.shape), status <= REPAIRED

    def features(self) -> list[str]:
        found = [feature for feature in self.first.features() if feature != "ramps"]
        return [*found, "ramps"] if self.coupled or "ramps" in self.first.features() else found

    def task(self, method: str, traits: tuple[str, ...] = ()) -> Task:
        return schedule_task(method, self.windows + traits)

    def batch(self, p: Any) -> tuple[np.ndarray, tuple[int, ...]]:
        return arrays.schedule_array(p, len(self.demand), self.labels)

    def reachable(self, demand: Any, shape: tuple[int, ...]) -> FloatArray:
        if demand is not None:
            raise ValueError("a DynamicCase has its own demands: make another one for another profile")
        return _NO_GOALS

    def refuse(self, demand: float, status: int, where: str) -> NoReturn:
        raise ValueError(str(self.anchor))

    def by_period(self, p: Any) -> FloatArray:
        """Finite outputs, with shape (..., n_periods, n_units)."""
        power, shape = self.batch(p)
        rows = arrays.as_rows(power).reshape(-1, self.size)
        arrays.require_finite(rows, shape, self.labels)
        return rows.reshape(*shape, *self.shape)

    def _total(self, hourly: FloatArray) -> Any:
        """Over the periods, added in the kernels' order."""
        total = hourly.cumsum(axis=-1)[..., -1]
        return total.copy() if total.ndim else total.item()

    def cost(self, p: Any) -> Any:
        return self._total(self.fleet.cost(self.by_period(p)))

    def emission(self, p: Any) -> Any:
        return self._total(self.fleet.emission(self.by_period(p)))

    def emission_or_infinity(self, rows: FloatArray) -> FloatArray:
        return self._total(self.fleet.emission_or_infinity(rows.reshape(-1, self.shape[1])).reshape(-1, self.shape[0]))
