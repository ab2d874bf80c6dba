"""An *extended* day: one with limits or prices that change by period, a store or a reserve."""

from typing import NamedTuple

import numpy as np

from .arrays import FloatArray
from .segments import owners, plus
from .series import Series
from .text import period_name
from .units import Units


class Extension(NamedTuple):
    """For each period and unit."""

    floor: FloatArray  # the stated limits
    ceiling: FloatArray
    linear: FloatArray  # in $ for each MW, beside the fleet's own curves
    constant: FloatArray  # for each period

    def added_cost(self, power: FloatArray) -> FloatArray:
        return (self.linear * power).sum(axis=-1) + self.constant


def extension_of(units: Units, series: Series, periods: int) -> tuple[Units, Extension]:
    """`units` are hourly. Those returned have each series' mean price in their curves, and are hourly too."""
    floor = np.tile(units.pmin, (periods, 1))
    ceiling = np.tile(units.pmax, (periods, 1))
    linear = np.zeros_like(floor)
    constant = np.zeros(periods)
    for unit, values in series.pmin.items():
        floor[:, unit] = np.maximum(floor[:, unit], values)
    for unit, values in series.pmax.items():
        ceiling[:, unit] = np.minimum(ceiling[:, unit], values)
    for period, unit in np.argwhere(floor > ceiling)[:1]:
        raise ValueError(
            f"{period_name(period)}, unit {units.labels[unit]}: its limits cross: pmin {floor[period, unit]:.12g} is "
            f"above pmax {ceiling[period, unit]:.12g}"
        )
    for unit, values in series.linear.items():
        linear[:, unit] = values - units.linear_of(unit)
    for unit, values in series.curtailment_cost.items():
        linear[:, unit] -= values
        constant += values * ceiling[:, unit]
    mean = np.where((linear == linear[0]).all(axis=0), linear[0], linear.mean(axis=0))
    extension = Extension(floor, ceiling, series.hours * (linear - mean), series.hours * constant)
    return plus(units, linear=mean[owners(units)]), extension
