"""The data of many periods."""

import math
import warnings
from typing import NamedTuple

import numpy as np

from . import arrays, limits
from .arrays import FloatArray, Given, Shape
from .errors import InfeasibleError, ReadingNote
from .fleet import LEAST_DEMAND, Fleet
from .losses import validate_losses
from .text import listed, period_name
from .tolerances import REACH_TOLERANCE
from .units import Units
from .zones import allowed_bands

NO_DEMANDS = np.zeros((1, 1))  # a schedule's row takes none: they are in the model


class Ramps(NamedTuple):
    up: FloatArray  # never more than the unit's range
    down: FloatArray
    low: FloatArray  # (periods, units): what the ramps reach from `previous`
    high: FloatArray


def _profile(demand: Given, n_units: int) -> FloatArray:
    if hasattr(demand, "__len__") and getattr(demand, "ndim", 1) > 0:
        limits.enforce_horizon(len(demand), n_units)
    values = arrays.real_array(demand, "demand")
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
    bands = list(map(allowed_bands, units.pmin.tolist(), units.pmax.tolist(), units.zones))
    units = units._replace(lower=units.pmin, upper=units.pmax, bands=bands)
    losses = None if fleet.losses is None else validate_losses(tuple(fleet.losses), units)
    return Fleet(units, losses, LEAST_DEMAND)


class Day:
    """A fleet, and a profile of demands that is within its reach period by period. It may be of any length.

    `first` is the fleet as it was given, which is that of the first period. `fleet` serves every period.
    """

    def __init__(self, first: Fleet, demand: Given) -> None:
        self.first = first
        self.labels = first.labels
        self.emits = first.emits
        self.demand = _profile(demand, first.size)
        self.n_periods = len(self.demand)
        self.shape = (self.n_periods, first.size)
        self.size = math.prod(self.shape)
        self.fleet = first if self.n_periods == 1 else _without_previous(first)
        _check_ramps_are_known(first.units)
        self.stated_up = _stated_ramp(first.units, "ramp_up")
        self.stated_down = _stated_ramp(first.units, "ramp_down")
        least, most = self.fleet.units.extreme_outputs()
        low, high = first.units.extreme_outputs()
        self.ramps = self.ramps_from(low, high, least, most)
        may_bind = (np.minimum(self.ramps.up, self.ramps.down) < most - least) | (low > least) | (high < most)
        self.coupled = self.n_periods > 1 and bool(may_bind.any())
        self._require_reach()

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
            is_ramping = least[at] > least[-1] or most[at] < most[-1]
            faults.append(
                f"in {period_name(at)} the demand of {self.demand[at]:.12g} MW is {beyond[at]:.6g} MW outside the "
                f"{least[at]:.12g} to {most[at]:.12g} MW that the units can meet"
                + (" by then, from their previous outputs" if is_ramping else "")
            )
        if faults:
            raise InfeasibleError(f"the profile is out of reach: {listed(faults, 3)}")

    def features(self) -> list[str]:
        found = [feature for feature in self.first.features() if feature != "ramps"]
        if self.coupled or self.first.units.is_narrowed():
            found.append("ramps")
        return found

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
