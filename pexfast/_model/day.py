"""The data of many periods."""

import math
import warnings
from copy import copy

import numpy as np

from . import arrays, limits
from .arrays import FloatArray, Given, Shape
from .errors import InfeasibleError, ReadingNote
from .extension import Extension, extension_of
from .fleet import LEAST_DEMAND, Fleet
from .frames import in_order_of_time
from .losses import validate_losses
from .ramps import INSIDE, Ramps, tighten, zones_of
from .reserve import Reserve, reserve_of
from .segments import for_period
from .series import BY_UNIT, Series
from .storage import stores_of
from .text import listed, period_name
from .tolerances import REACH_TOLERANCE
from .units import Units, with_limits

NO_DEMANDS = np.zeros((1, 1))  # a schedule's row takes none: they are in the model


def profile_of(demand: Given, n_units: int) -> FloatArray:
    if hasattr(demand, "__len__") and getattr(demand, "ndim", 1) > 0:
        limits.enforce_horizon(len(demand), n_units)
    values = arrays.real_array(in_order_of_time(demand), "demand")
    if values.ndim == 0 or values.size != max(values.shape) or not values.size:
        raise ValueError(f"demand must be a list with a value for each period, but has shape {values.shape}")
    limits.enforce_horizon(values.size, n_units)
    values = values.astype(float).ravel()
    for period in np.flatnonzero(~np.isfinite(values)):
        raise ValueError(f"{period_name(period)}: the demand is {'NaN' if np.isnan(values[period]) else 'infinite'}")
    return arrays.frozen(values)


def _stated_ramp(units: Units, name: str) -> FloatArray:
    if units.ramps is None:
        return np.full(len(units.labels), np.inf)
    return np.nan_to_num(units.ramps[name], nan=np.inf, posinf=np.inf)


def _check_ramps_are_known(units: Units) -> None:
    if units.ramps is not None:
        return
    if units.is_narrowed():
        raise ValueError(
            "this case comes from a pickle of format version 1, which lacks its ramps: load its table again"
        )
    warnings.warn("a pickle of format version 1 holds no ramps, so every unit is free", ReadingNote, stacklevel=4)


def _without_previous(fleet: Fleet) -> Fleet:
    units = fleet.units
    if not units.is_narrowed():
        return fleet
    units = with_limits(units, units.pmin, units.pmax)
    losses = None if fleet.losses is None else validate_losses(tuple(fleet.losses), units)
    return Fleet(units, losses, LEAST_DEMAND)


class Day:
    """A fleet, and a profile of demands that is within its reach period by period. It may be of any length.

    `given` is the fleet of the `Case`. `first` is that of the first period, and `fleet` serves every period; their
    costs and ramps are those of a period.
    """

    def __init__(self, given: Fleet, demand: FloatArray, series: Series) -> None:
        self.given = given
        self.series = series
        self.labels = given.labels
        self.emits = given.emits
        self.demand = demand
        self.n_periods = len(demand)
        self.shape = (self.n_periods, given.size)
        self.size = math.prod(self.shape)
        _check_ramps_are_known(given.units)
        self.stores = stores_of(series.storage, series.hours, self.n_periods) if series.storage else None
        self.reserve = self._reserve()
        self.extension: Extension | None = None
        units = given.units
        if self.reserve or any(getattr(series, name) for name in BY_UNIT):
            units, self.extension = extension_of(units, series, self.n_periods)
        if series.hours != 1:
            units = for_period(units, series.hours)
        is_as_given = units is given.units and given.reserve is None
        self._set_fleets(given if is_as_given else Fleet(units, given.losses, LEAST_DEMAND))
        self.stated_up = _stated_ramp(units, "ramp_up")
        self.stated_down = _stated_ramp(units, "ramp_down")
        least, most = self.fleet.units.extreme_outputs()
        low, high = units.extreme_outputs()
        self.ramps = self.ramps_from(low, high, least, most)
        may_bind = (np.minimum(self.ramps.up, self.ramps.down) < most - least) | (low > least) | (high < most)
        self.has_ramps = self.n_periods > 1 and bool(may_bind.any())
        self.coupled = self.has_ramps or self.extension is not None  # whether its periods need windows
        if self.extension is not None:
            self._narrow_limits(self.extension)
        self._require_reach()

    def _set_fleets(self, first: Fleet) -> None:
        self.first = first
        self.fleet = first if self.n_periods == 1 else _without_previous(first)

    def on_curves_of(self, first: Fleet, is_emission_alone: bool) -> "Day":
        other = copy(self)
        other._set_fleets(first)
        if self.extension is not None and is_emission_alone:
            other.extension = self.extension._replace(
                linear=0 * self.extension.linear, constant=np.zeros(self.n_periods)
            )
        return other

    def within(self, low: FloatArray, high: FloatArray) -> "Day":
        """With narrower limits on the outputs, and the same costs and reserve."""
        other = copy(self)
        free = Extension(low, high, np.zeros(self.shape), np.zeros(self.n_periods))
        other.extension = free if self.extension is None else self.extension._replace(floor=low, ceiling=high)
        other.ramps = self.ramps._replace(low=low.copy(), high=high.copy())
        other.coupled = True
        other._narrow_limits(other.extension)
        return other

    def _reserve(self) -> Reserve | None:
        required = self.series.reserve
        if required is None and self.given.reserve is not None:
            required = self.given.reserve.required.repeat(self.n_periods)
        if required is None or not required.any():
            return None
        return reserve_of(self.given.units, required, [*self.series.pmax, *self.series.storage])

    def knees(self) -> FloatArray:
        """Where each unit starts to use up its reserve, or a store to discharge."""
        knee = self.fleet.units.pmax.copy() if self.reserve is None else self.reserve.knee.copy()
        if self.stores is not None:
            knee[self.stores.unit] = 0.0
        return knee

    def _narrow_limits(self, extension: Extension) -> None:
        _, _, low, high = self.ramps
        np.maximum(low, extension.floor, out=low)
        np.minimum(high, extension.ceiling, out=high)
        crossing = tighten(self.ramps, zones_of(self.fleet.units))
        if crossing.max() > INSIDE:
            period, unit = divmod(int(crossing.argmax()), self.shape[1])
            raise InfeasibleError(
                f"the ramps and zones of unit {self.labels[unit]} cannot follow its limits: {crossing.max():.6g} MW "
                f"are lacking in {period_name(period)}"
            )
        np.clip(low, extension.floor, None, out=low)
        np.clip(high, low, None, out=high)
        if self.stores is not None:
            self.stores.require_reach(low, high, self.labels)

    def ramps_from(self, low: FloatArray, high: FloatArray, least: FloatArray, most: FloatArray) -> Ramps:
        """Given the first period's limits, and those of every period."""
        elapsed = np.arange(self.n_periods)[:, None]
        up = np.minimum(self.stated_up, most - least)
        down = np.minimum(self.stated_down, most - least)
        return Ramps(up, down, np.maximum(low - elapsed * down, least), np.minimum(high + elapsed * up, most))

    def _require_reach(self) -> None:
        least = self.fleet.delivered(self.ramps.low)
        most = self.fleet.delivered(self.ramps.high)
        beyond = np.maximum(self.demand - most, least - self.demand)
        faults = []
        for at in np.flatnonzero(beyond > REACH_TOLERANCE):
            is_ramping = self.extension is None and (least[at] > least[-1] or most[at] < most[-1])
            faults.append(
                f"in {period_name(at)} the demand of {self.demand[at]:.12g} MW is {beyond[at]:.6g} MW outside the "
                f"{least[at]:.12g} to {most[at]:.12g} MW that the units can meet"
                + (" by then, from their previous outputs" if is_ramping else "")
            )
        if self.reserve is not None and not faults:
            lacking = self.reserve.lacking(self.ramps.low)
            if self.fleet.losses is None:
                lacking = np.maximum(lacking, self.demand - self.reserve.most_output(self.ramps.low, self.ramps.high))
            for at in np.flatnonzero(lacking > REACH_TOLERANCE):
                required = self.reserve.required[at]
                faults.append(
                    f"in {period_name(at)} {lacking[at]:.6g} MW of the reserve of {required:.12g} MW are lacking"
                )
        if faults:
            raise InfeasibleError(f"the profile is out of reach: {listed(faults, 3)}")

    def level_names(self) -> list[str]:
        """The headers of the stores' levels in a table."""
        return [f"{self.labels[unit]}.energy" for unit in self.series.storage]

    def features(self) -> list[str]:
        present = {
            "ramps": self.has_ramps or self.first.units.is_narrowed(),
            "limits by period": self.series.pmin or self.series.pmax,
            "prices by period": self.series.linear,
            "storage": self.stores,
            "reserve": self.reserve,
        }
        found = [feature for feature in self.first.features() if feature != "ramps"]
        return found + [feature for feature, has in present.items() if has]

    def batch(self, p: Given) -> tuple[np.ndarray, Shape]:
        """`p` as an array, and the shape of the batch."""
        return arrays.schedule_array(p, self.n_periods, self.labels)

    def reachable_demands(self, demand: Given, shape: Shape) -> FloatArray:
        if demand is not None:
            raise ValueError("a DynamicCase has its own demands: make another one for another profile")
        return NO_DEMANDS

    def by_period(self, p: Given) -> FloatArray:
        """Finite outputs, with shape (..., n_periods, n_units)."""
        power, shape = self.batch(p)
        rows = arrays.as_rows(power).reshape(-1, self.size)
        arrays.require_finite(rows, shape, self.labels)
        return rows.reshape(*shape, *self.shape)
