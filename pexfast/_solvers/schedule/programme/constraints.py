"""A day's constraints, as sparse rows on the moves of its steps.

    balance   Σ_units delivery factor · move = demand − delivered      in each period
    ramp      −ramp_down ≤ output − the output before ≤ ramp_up        between periods that are both in the programme
    cap       Σ emission slope · move ≤ cap − emission

The losses and the emission are linearised at the schedule. Each row has a multiplier: positive where its upper end
binds, and negative where its lower end does. So λ is minus the balance's.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...._model.arrays import FloatArray
from ...._model.day import Day
from .steps import Steps

# By kind of constraint, with a row for each period of the programme. The cap has a single entry.
Multipliers = dict[str, FloatArray]


class Rows(NamedTuple):
    matrix: sparse.csr_matrix
    low: FloatArray
    high: FloatArray
    shape: tuple[int, ...]  # of the multipliers ...
    place: np.ndarray  # ... and where each row's is among them, flat


Constraints = dict[str, Rows]


def by_cell(steps: Steps, cells: int) -> sparse.csr_matrix:
    """The matrix that adds the steps' moves up to the outputs'."""
    count = len(steps.cell)
    return sparse.csc_matrix((np.ones(count), steps.cell, np.arange(count + 1)), (cells, count)).tocsr()


def _balances(day: Day, periods: np.ndarray, power: FloatArray, steps: Steps) -> Rows:
    count = len(steps.cell)
    factors = day.fleet.delivery_factors(power).ravel()[steps.cell]
    matrix = sparse.csc_matrix((factors, steps.cell // day.shape[1], np.arange(count + 1)), (len(periods), count))
    missing = day.demand[periods] - day.fleet.delivered(power)
    return Rows(matrix, missing, missing, periods.shape, np.arange(len(periods)))


def _ramps(day: Day, periods: np.ndarray, power: FloatArray, steps: Steps) -> Rows:
    up, down, low, high = day.ramps
    size = day.shape[1]
    before = periods[:-1]
    after = periods[1:]
    may_bind = (high[after] - low[before] > up) | (high[before] - low[after] > down)
    place = np.flatnonzero(may_bind & (after == before + 1)[:, None]) + size
    outputs = by_cell(steps, power.size)
    rise = power.ravel()[place] - power.ravel()[place - size]
    unit = place % size
    return Rows(outputs[place] - outputs[place - size], -down[unit] - rise, up[unit] - rise, power.shape, place)


def constraints_of(day: Day, periods: np.ndarray, power: FloatArray, steps: Steps) -> Constraints:
    """`power` has a row for each of these periods, which ascend."""
    return {"balance": _balances(day, periods, power, steps), "ramp": _ramps(day, periods, power, steps)}


def cap_row(emission_slope: FloatArray, room: float) -> Rows:
    return Rows(sparse.csr_matrix(emission_slope[None]), np.array([-np.inf]), np.array([room]), (1,), np.zeros(1, int))


def spread(constraints: Constraints, by_row: dict[str, FloatArray]) -> Multipliers:
    multipliers = {name: np.zeros(rows.shape) for name, rows in constraints.items()}
    for name, rows in constraints.items():
        multipliers[name].flat[rows.place] = by_row[name]
    return multipliers
