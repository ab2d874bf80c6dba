"""Stores of energy, and their levels."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from .arrays import FloatArray, real_number
from .errors import infeasible
from .text import period_name
from .tolerances import ENERGY_TOLERANCE


@dataclass(frozen=True, kw_only=True)
class Storage:
    """What makes a unit a store. Its output is negative while it charges, so its `pmin` is minus the most it takes.

    Parameters
    ----------
    energy_max, energy_start : float
        In MWh: the highest level, and that before the first period.
    energy_min : float
    energy_end : float, optional
        The least level after the last period. The default is `energy_start`.
    charge_efficiency : float
        The share that it stores of what it takes.
    discharge_efficiency : float
        The share that it gives of what it draws.

    Raises
    ------
    ValueError
        For an efficiency outside (0, 1], or a level outside the store's range.

    Examples
    --------
    >>> pexfast.Storage(energy_max=300, energy_start=100, charge_efficiency=0.95).energy_max
    300.0
    """

    energy_max: float
    energy_start: float
    energy_min: float = 0.0
    energy_end: float | None = None
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0

    def __post_init__(self) -> None:
        for each in fields(self):
            value = getattr(self, each.name)
            if not (each.name == "energy_end" and value is None):
                object.__setattr__(self, each.name, real_number(value, each.name))
        for name in ("charge_efficiency", "discharge_efficiency"):
            if not 0 < getattr(self, name) <= 1:
                raise ValueError(f"{name} must be above 0 and at most 1, not {getattr(self, name):g}")
        if self.energy_min > self.energy_max:
            raise ValueError(f"energy_min {self.energy_min:g} is above energy_max {self.energy_max:g}")
        if not self.energy_min - ENERGY_TOLERANCE <= self.energy_start <= self.energy_max + ENERGY_TOLERANCE:
            limits = f"{self.energy_min:g} to {self.energy_max:g} MWh"
            raise ValueError(f"energy_start is {self.energy_start:g}, outside the store's range of {limits}")
        if self.energy_end is not None and self.energy_end > self.energy_max + ENERGY_TOLERANCE:
            raise ValueError(f"energy_end {self.energy_end:g} is above energy_max {self.energy_max:g}")


def store_at(store: Storage, level: float, periods: int) -> Storage:
    """Return a store that has reached this level after so many periods. It must still end where it had to."""
    return replace(
        store, energy_start=level, energy_end=store.energy_start if store.energy_end is None else store.energy_end
    )


class Stores(NamedTuple):
    """An entry for each store. Levels are those after each period."""

    unit: np.ndarray
    start: FloatArray
    charging: FloatArray  # the MWh that it gains in a period for each MW taken ...
    discharging: FloatArray  # ... and that it loses for each MW given
    energy_min: FloatArray
    least: FloatArray  # for each period: energy_min, and at last energy_end too
    most: FloatArray

    def drawn(self, power: FloatArray) -> FloatArray:
        """The fall of each level in each period, from the outputs of all units."""
        own = power[..., self.unit]
        return own * np.where(own > 0, self.discharging, self.charging)

    def levels(self, power: FloatArray) -> FloatArray:
        return self.start - self.drawn(power).cumsum(axis=-2)

    def flows(self, levels: FloatArray) -> FloatArray:
        """Return the MWh that must be drawn in each period to make these levels."""
        return -np.diff(levels, axis=0, prepend=self.start[None])

    def corridor(self, low: FloatArray, high: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The levels from which outputs within these limits can keep the later ones."""
        filling = self.levels(low)
        emptying = self.levels(high)
        lowest = np.maximum.accumulate((self.least - filling)[::-1])[::-1] + filling
        highest = np.minimum.accumulate((self.most - emptying)[::-1])[::-1] + emptying
        return np.clip(lowest, self.least, self.most), np.clip(highest, self.least, self.most)

    def require_reach(self, low: FloatArray, high: FloatArray, labels: Sequence[str]) -> None:
        filling = self.levels(low)
        emptying = self.levels(high)
        fullest = np.minimum(np.minimum.accumulate(self.most - filling), 0) + filling
        emptiest = np.maximum(np.maximum.accumulate(self.least - emptying), 0) + emptying
        for what, excess in (("energy", self.least - fullest), ("room", emptiest - self.most)):
            for period, store in np.argwhere(excess > ENERGY_TOLERANCE)[:1]:
                subject = f"the store {labels[self.unit[store]]} cannot keep its levels within its limits of power"
                lacking = excess[period, store]
                cause = f"{lacking:.6g} MWh of {what} are lacking in {period_name(period)}"
                raise infeasible(subject, cause, period, lacking)


def stores_of(storage: Mapping[int, Storage], hours: float, periods: int) -> Stores:
    def column(name: str) -> FloatArray:
        return np.array([getattr(each, name) for each in storage.values()], float)

    start = column("energy_start")
    end = column("energy_end")
    least = np.tile(column("energy_min"), (periods, 1))
    least[-1] = np.clip(np.where(np.isnan(end), start, end), least[-1], column("energy_max"))
    rates = (hours * column("charge_efficiency"), hours / column("discharge_efficiency"))
    most = np.tile(column("energy_max"), (periods, 1))
    return Stores(np.array(list(storage)), start, *rates, column("energy_min"), least, most)
